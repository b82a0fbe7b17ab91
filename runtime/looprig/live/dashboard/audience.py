"""Which pages are open, so that the server can stay until they know how the run ended."""

import threading
import time

_GONE_AFTER_S = 3.0
_PATIENCE_S = 1.5


class Audience:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._last_seen: dict[str, float] = {}

    def note(self, viewer: str, knows_the_end: bool) -> None:
        with self._changed:
            self._last_seen = self._present()
            if knows_the_end:
                self._last_seen.pop(viewer, None)
                self._changed.notify_all()
            else:
                self._last_seen[viewer] = time.monotonic()

    def wait_until_told(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._present(), _PATIENCE_S)

    def _present(self) -> dict[str, float]:
        since = time.monotonic() - _GONE_AFTER_S
        return {viewer: seen for viewer, seen in self._last_seen.items() if seen > since}
