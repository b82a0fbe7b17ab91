"""The page's own files. Each address in the page carries the token, as every request must."""

import json
import secrets
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from importlib.util import find_spec
from pathlib import Path
from string import Template

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response, StreamingResponse
from starlette.routing import Route

from looprig.errors import LooprigError

_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css"}
# Styles are inline because plotly sets its own that way.
_POLICY = (
    "default-src 'none'; script-src 'self' 'nonce-{}'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)


class Files:
    def __init__(self, token: str) -> None:
        self._token = token
        self._folder = files("looprig.live.dashboard") / "static"
        self._contents = dict(_scripts_and_styles(self._folder, "/static"))

    def routes(self) -> list[Route]:
        scripts = [Route(path, self._static) for path in self._contents]
        return [Route("/static/plotly.min.js", _plotly), *scripts]

    def page(self, name: str, request: Request) -> Response:
        """One of the HTML files."""
        token, nonce = self._token, secrets.token_urlsafe(16)
        # An import map puts the token on the modules' imports of one another.
        imports = {path: f"{path}?token={token}" for path in self._contents if path.endswith(".js")}
        template = Template((self._folder / name).read_text(encoding="utf-8"))
        html = template.substitute(token=token, nonce=nonce, imports=json.dumps(imports))
        return HTMLResponse(html, headers={"content-security-policy": _POLICY.format(nonce)})

    async def _static(self, request: Request) -> Response:
        path = request.scope["path"]
        return Response(self._contents[path], media_type=_MEDIA_TYPES[path.rpartition(".")[2]])


def _scripts_and_styles(folder: Traversable, address: str) -> Iterator[tuple[str, bytes]]:
    """Each file's address and content, in this folder and below it."""
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _scripts_and_styles(entry, f"{address}/{entry.name}")
        elif entry.name.rpartition(".")[2] in _MEDIA_TYPES:
            yield f"{address}/{entry.name}", entry.read_bytes()


def _plotly(request: Request) -> Response:
    """From the installed package, which is found but not imported."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise LooprigError("the trends need plotly: pip install plotly")
    script = Path(package.origin).with_name("package_data") / "plotly.min.js"

    def pieces() -> Iterator[bytes]:
        # Chromium then compiles it in one pass while it arrives, which starts it sooner.
        yield b"//# allFunctionsCalledOnLoad\n"
        with script.open("rb") as file:
            # Each piece waits for its turn at the interpreter, so they are few.
            while piece := file.read(2**20):
                yield piece

    return StreamingResponse(pieces(), media_type=_MEDIA_TYPES["js"])
