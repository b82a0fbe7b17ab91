"""The routes of the HTTP API."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from looprig.errors import InputError, LooprigError
from looprig.strict_json import strict_json

if TYPE_CHECKING:
    from looprig.live.supervisor.operator import OperatorApi


class Answer(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return strict_json(content).encode()


def build_api(operator: "OperatorApi", more_routes: Sequence[Route] = ()) -> Starlette:
    # Here, because `looprig view` serves its page before it has loaded the rig's modules.
    from looprig.live.http.metrics import CONTENT_TYPE, metrics_text

    def status(request: Request) -> Answer:
        return Answer(operator.status())

    def metrics(request: Request) -> Response:
        return Response(metrics_text(operator.status()), media_type=CONTENT_TYPE)

    async def set_values(request: Request) -> Answer:
        return Answer(await run_in_threadpool(operator.set, as_object(await request.body())))

    async def note(request: Request) -> Answer:
        body = as_object(await request.body(), '{"text": "opened the lid"}')
        return Answer(await run_in_threadpool(operator.note, body.get("text")))

    def rows(request: Request) -> Answer:
        try:
            after = float(request.query_params.get("after", "inf"))
        except ValueError:
            raise InputError("after is a time of the run, in seconds") from None
        return Answer(operator.recent.rows_after(after))

    def reset(request: Request) -> Answer:
        return Answer(operator.reset())

    async def stop(request: Request) -> Answer:
        # At once, even if other requests hold every worker thread.
        operator.stop()
        await run_in_threadpool(operator.ended.wait)
        return Answer(operator.status())

    routes = [
        Route("/api/status", status),
        Route("/metrics", metrics),
        Route("/api/set", set_values, methods=["POST"]),
        Route("/api/note", note, methods=["POST"]),
        Route("/api/rows", rows),
        Route("/api/reset", reset, methods=["POST"]),
        Route("/api/stop", stop, methods=["POST"]),
        *more_routes,
    ]
    return application(routes)


def application(routes: Sequence[Route]) -> Starlette:
    """Serves these routes, and answers each error with its cause in JSON."""
    handlers = {LooprigError: _refuse, HTTPException: _misdirected}
    return Starlette(routes=routes, exception_handlers=handlers)


def as_object(body: bytes, example: str = '{"heat.setpoint": 60}') -> dict[str, Any]:
    try:
        values = json.loads(body)
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"expected a JSON object, as in {example}")
    return values


def _refuse(request: Request, error: Exception) -> Answer:
    return Answer({"error": str(error)}, 400 if isinstance(error, InputError) else 503)


def _misdirected(request: Request, error: Exception) -> Answer:
    assert isinstance(error, HTTPException)
    message = f"there is no {request.method} {request.url.path}"
    if error.status_code == 404 and request.url.path == "/":
        message = "this run has no dashboard; start one with `looprig run RIG --ui`"
    return Answer({"error": message}, error.status_code, error.headers)
