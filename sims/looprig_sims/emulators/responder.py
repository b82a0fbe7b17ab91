"""The device's side of a protocol."""


class Responder:
    """Times are in seconds, on any clock that only rises."""

    def feed(self, data: bytes, now: float) -> bytes:
        """The answers to what has arrived. ``ConnectionError`` ends a TCP connection."""
        raise NotImplementedError

    def idle(self, now: float) -> None:
        """Called often, whether or not anything arrives."""
