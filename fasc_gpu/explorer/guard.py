"""What every request must pass: the token, the names of this machine, and a limit on its size."""

from __future__ import annotations

import re
import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BYTES = 256_000

# Any port, since a tunnel may end at another. A foreign name that resolves to this machine is refused.
_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")
_HEADERS = {
    # Plotly sets styles, and draws heat maps and exports by way of images.
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


class Guard:
    """The token is the first step of the path. A cookie would also be sent to other ports of this machine."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self.app, self.token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
        else:
            await (self._refusal(scope) or self.app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers, given = Headers(scope=scope), [*scope["path"].split("/"), ""][1]
        host, length = headers.get("host", ""), headers.get("content-length", "0")
        if not _HOST.fullmatch(host):
            status, text = 403, "The explorer answers only as 127.0.0.1 or localhost. From afar, use ssh -L."
        elif headers.get("origin", f"http://{host}") != f"http://{host}":
            status, text = 403, "The explorer does not answer other pages."
        elif not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            status, text = (
                403,
                "Open the whole address that fasc-gpu explore printed. Each start has a new one.",
            )
        elif "transfer-encoding" in headers:
            status, text = 411, "A request must state its length."
        elif not length.isdecimal() or int(length) > MOST_BYTES:
            status, text = 413, f"A request may have at most {MOST_BYTES:,} bytes."
        else:
            return None
        return PlainTextResponse(text, status, {"connection": "close"})
