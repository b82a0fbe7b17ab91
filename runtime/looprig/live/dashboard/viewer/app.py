"""The routes of ``looprig view``. Each run's page and requests are under ``/runs/KEY``.

The page and its scripts are served before the modules that read a run are imported. The browser
then starts plotly while the server opens the run.
"""

from functools import partial

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from looprig.live.dashboard.files import Files
from looprig.live.dashboard.viewer.catalogue import Catalogue
from looprig.live.http.api import Answer, application, as_object

# The commands that are passed on to a live run, and whether each has a body.
_COMMANDS = {"set": True, "note": True, "reset": False, "stop": False}


def build_viewer(catalogue: Catalogue, token: str) -> Starlette:
    files = Files(token)

    def listing(request: Request) -> Response:
        return Answer({"runs": catalogue.listing()})

    async def answer(request: Request) -> Response:
        console = await run_in_threadpool(catalogue.console, request.path_params["key"])
        return await console.answer(f"/{request.path_params['path']}", request)

    async def pass_on(action: str, request: Request) -> Response:
        values = as_object(await request.body()) if _COMMANDS[action] else None
        key = request.path_params["key"]
        return Answer(await run_in_threadpool(catalogue.command, key, action, values))

    return application(
        [
            Route("/", partial(files.page, "runs.html")),
            Route("/page/runs", listing),
            Route("/runs/{key}/", partial(files.page, "index.html")),
            *files.routes(),
            *(
                Route(f"/runs/{{key}}/api/{action}", partial(pass_on, action), methods=["POST"])
                for action in _COMMANDS
            ),
            Route("/runs/{key}/{path:path}", answer, methods=["GET", "POST"]),
        ]
    )
