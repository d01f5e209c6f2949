"""The addresses that the server answers. Only files that are listed here are ever sent."""

from __future__ import annotations

import json
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from fasc_gpu.campaign.edit_log import Stale
from fasc_gpu.explorer.downloads import KINDS, Downloads
from fasc_gpu.explorer.guard import Guard
from fasc_gpu.explorer.jobs import MISTAKES, explain
from fasc_gpu.explorer.workspace import ACTIONS, Workspace

# Not the system's own table, in which Windows may call JavaScript plain text.
_MEDIA = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
# The report gets an origin of its own and no scripts, since the folder may have come from anyone.
_REPORT = {"content-security-policy": "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"}


def make_app(workspace: Workspace, token: str) -> ASGIApp:
    static, downloads = _static_files(), Downloads()

    def page(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name == "report.html" and (report := workspace.report()):
            return Response(report.read_bytes(), media_type="text/html", headers=_REPORT)
        if name not in static:
            return PlainTextResponse("There is no such page.", 404)
        return FileResponse(static[name], media_type=_MEDIA[static[name].suffix[1:]])

    def export(kind: str, **given: Any) -> dict[str, str]:
        return {"ticket": downloads.prepare(kind, lambda path: workspace.export(path, **given))}

    def download(request: Request) -> Response:
        if request.method != "GET" or (path := downloads.take(request.path_params["ticket"])) is None:
            return PlainTextResponse("An export can be fetched once. Export it again.", 404)
        headers = {"content-disposition": "attachment", "content-length": str(path.stat().st_size)}
        return StreamingResponse(downloads.pieces(path), headers=headers, media_type=KINDS[path.suffix[1:]])

    async def api(request: Request) -> Response:
        if (name := request.path_params["name"]) not in (*ACTIONS, "export"):
            return PlainTextResponse("There is no such request.", 404)

        work = export if name == "export" else getattr(workspace, name)
        try:
            return await run_in_threadpool(_answer, work, await request.body())
        except ClientDisconnect:
            return PlainTextResponse("The request was cut off.", 400)

    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[None]:
        workspace.begin()
        yield
        await run_in_threadpool(workspace.close)
        downloads.close()

    routes = [Route("/", page), Route("/{name}", page), Route("/api/{name}", api, methods=["POST"])]
    routes.append(Route("/exports/{ticket}", download))
    return Guard(Starlette(routes=[Mount(f"/{token}", routes=routes)], lifespan=lifespan), token)


def _static_files() -> dict[str, Path]:
    own = {
        path.name: path for path in Path(__file__).with_name("static").iterdir() if path.suffix[1:] in _MEDIA
    }
    plotly = find_spec("plotly")  # not imported, as only its script is needed
    assert plotly is not None
    return own | {"plotly.min.js": Path(str(plotly.origin)).with_name("package_data") / "plotly.min.js"}


def _answer(work: Callable[..., Any], body: bytes) -> Response:
    try:
        given = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        return _json({"problem": "A request must be a JSON object."}, 400)
    try:
        return _json(work(**given))
    except Exception as error:
        status = 409 if isinstance(error, Stale) else 400 if isinstance(error, MISTAKES) else 500
        return _json({"problem": explain(error)}, status)


def _json(content: Any, status: int = 200) -> Response:
    return Response(
        json.dumps(content, allow_nan=False, separators=(",", ":")), status, None, "application/json"
    )
