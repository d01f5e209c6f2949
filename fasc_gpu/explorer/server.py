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
import webbrowser
from contextlib import suppress

import uvicorn

from fasc_gpu.explorer.routes import make_app
from fasc_gpu.explorer.workspace import Workspace

HOST, USUAL_PORT = "127.0.0.1", 8765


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
        timeout_graceful_shutdown=3,
    )
    server = uvicorn.Server(config)
    # A closed terminal must not leave an unfinished analysis behind. Under nohup, the signal stays ignored.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: setattr(server, "should_exit", True))
    gc.freeze()  # A search of all that the libraries hold would now and then hold up a reply.
    with suppress(KeyboardInterrupt):  # uvicorn raises it again once it has shut down
        server.run([listener])


def _login() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (OSError, KeyError):  # A container's user may have no name.
        return socket.gethostname()
