"""Lets through only requests that carry the run's token, and that no other web page sent."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

MAX_REQUEST_BYTES = 2**20


class Guard:
    def __init__(self, app: ASGIApp, token: str, host: str) -> None:
        self._app = app
        self._token = token.encode()
        self._host = host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Headers(scope=scope))
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            await JSONResponse({"error": refusal[1]}, refusal[0])(scope, receive, send)

    def _refusal(self, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        if not self._is_ours(host):
            return 403, "the Host header does not name this server"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "requests from other web pages are refused"
        offered = headers.get("authorization", "").removeprefix("Bearer ")
        if not hmac.compare_digest(offered.encode(), self._token):
            return 401, "the token is missing or wrong; it is in the run folder's api.json"
        if "transfer-encoding" in headers:
            return 411, "a request needs a Content-Length"
        if int(headers.get("content-length", 0)) > MAX_REQUEST_BYTES:
            return 413, f"a request may have at most {MAX_REQUEST_BYTES} bytes"
        return None

    def _is_ours(self, host: str) -> bool:
        """Any other name could be a stranger's, pointed at this machine to get past the browser."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in ("localhost", self._host) or ipaddress.ip_address(name).version > 0
        except ValueError:
            return False
