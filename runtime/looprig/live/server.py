"""Serves the HTTP API from a thread of the supervisor."""

import secrets
import socket
import threading

from looprig.errors import LooprigError
from looprig.live.control import Control

LOOPBACK = "127.0.0.1"
_CLOSING_S = 2.0


class Server:
    """The port is taken at once, so that a busy one is refused before any device is opened."""

    def __init__(self, host: str = LOOPBACK, port: int = 0) -> None:
        try:
            self._socket = socket.create_server((host, port))
        except OSError as error:
            raise LooprigError(f"cannot serve on {host}:{port}: {error.strerror}") from error
        self._host = host
        self.token = secrets.token_urlsafe(24)
        reachable = LOOPBACK if host == "0.0.0.0" else host
        self.url = f"http://{reachable}:{self._socket.getsockname()[1]}"
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, control: Control) -> None:
        """Requests that come before the thread is ready wait in the socket's queue."""
        self._thread = threading.Thread(target=self._serve, args=(control,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread is None:
            self._socket.close()
        else:
            self._thread.join(_CLOSING_S)

    def _serve(self, control: Control) -> None:
        import uvicorn

        from looprig.live.api import build_api
        from looprig.live.guard import Guard

        closing = self._closing

        class ClosableServer(uvicorn.Server):
            async def on_tick(self, counter: int) -> bool:
                return await super().on_tick(counter) or closing.is_set()

        config = uvicorn.Config(
            Guard(build_api(control), self.token, self._host),
            log_config=None,
            log_level="critical",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        ClosableServer(config).run([self._socket])
