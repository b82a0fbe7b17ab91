"""The routes of the HTTP API."""

import json
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from looprig.errors import InputError, LooprigError
from looprig.live.control import Control


def build_api(control: Control) -> Starlette:
    def status(request: Request) -> JSONResponse:
        return JSONResponse(control.status())

    async def set_values(request: Request) -> JSONResponse:
        return JSONResponse(await run_in_threadpool(control.set, _as_object(await request.body())))

    def reset(request: Request) -> JSONResponse:
        return JSONResponse(control.reset())

    def stop(request: Request) -> JSONResponse:
        control.stop()
        control.ended.wait()
        return JSONResponse(control.status())

    routes = [
        Route("/api/status", status),
        Route("/api/set", set_values, methods=["POST"]),
        Route("/api/reset", reset, methods=["POST"]),
        Route("/api/stop", stop, methods=["POST"]),
    ]
    return Starlette(routes=routes, exception_handlers={LooprigError: _refuse})


def _as_object(body: bytes) -> dict[str, Any]:
    try:
        values = json.loads(body)
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise InputError('expected a JSON object, as in {"heat.setpoint": 60}')
    return values


def _refuse(request: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"error": str(error)}, 400 if isinstance(error, InputError) else 503)
