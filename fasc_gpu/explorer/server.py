"""Listening on this machine alone, until Ctrl-C."""

from __future__ import annotations

import gc
import getpass
import os
import secrets
import signal
import socket
import sys
import threading
import time
import webbrowser
from contextlib import suppress

import uvicorn

from fasc_gpu.explorer.routes import make_app
from fasc_gpu.explorer.workspace import Workspace

HOST, USUAL_PORT = "127.0.0.1", 8765
_GRACE = 3  # seconds to clean up, after which another Ctrl-C ends the process on the spot


def listen(port: int | None) -> socket.socket:
    """Without a port, the usual one or else any that is free."""
    try:
        listener = socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        raise ValueError(
            f"Port {port} cannot be used ({error.strerror}). Choose another with --port."
        ) from None
    # Otherwise the body of each reply waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(workspace: Workspace, listener: socket.socket, *, browser: bool) -> None:
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    address, app = f"http://{HOST}:{port}/{token}/", make_app(workspace, token)
    print(
        f"Open {address}\n"
        f"From another machine, first run there: ssh -N -L {port}:{HOST}:{port} {_login()}\n"
        "Each edit is saved as it is made. Ctrl-C stops the explorer.",
        flush=True,
    )
    # Without a screen, a text browser would take over the terminal.
    if browser and (
        sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    ):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    config = uvicorn.Config(
        app,
        http="h11",
        ws="none",
        loop="asyncio",
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE,
    )
    server = _Server(config, workspace)
    # A closed terminal must not leave an unfinished analysis behind. Under nohup, the signal stays ignored.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, server.handle_exit)
    gc.freeze()  # A search of all that the libraries hold would now and then hold up a reply.
    server.run([listener])


class _Server(uvicorn.Server):
    """At a second Ctrl-C, uvicorn itself would skip the clean-up and yet wait for its threads."""

    def __init__(self, config: uvicorn.Config, workspace: Workspace) -> None:
        super().__init__(config)
        self.workspace, self.asked_at = workspace, 0.0

    def handle_exit(self, sig: int, frame: object) -> None:
        if not self.should_exit:
            self.should_exit, self.asked_at = True, time.monotonic()
            self.workspace.stop()
            with suppress(OSError):
                os.write(2, b"\nfasc-gpu: stopping\n")
        elif time.monotonic() > self.asked_at + _GRACE:
            os._exit(128 + sig)


def _login() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (OSError, KeyError):  # A container's user may have no name.
        return socket.gethostname()
