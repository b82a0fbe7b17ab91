"""Cuts a stream of bytes into lines or frames."""

import re

LONGEST = 4096
# Enough of an overlong piece to finish a terminator that has begun.
_KEPT_TAIL = 16


class Splitter:
    """Gives only whole pieces, and holds at most ``LONGEST`` bytes. Empty pieces are dropped.

    Without ``end``, CR and LF each end a piece.
    """

    def __init__(self, end: bytes | None = None) -> None:
        self.unfinished = b""
        self._split = re.compile(rb"[\r\n]" if end is None else re.escape(end)).split
        self._torn = False

    def feed(self, data: bytes) -> list[bytes]:
        *pieces, self.unfinished = self._split(self.unfinished + data)
        if pieces and self._torn:
            del pieces[0]
            self._torn = False
        if len(self.unfinished) > LONGEST + _KEPT_TAIL:
            self.unfinished = self.unfinished[-_KEPT_TAIL:]
            self._torn = True
        return [piece for piece in pieces if 0 < len(piece) <= LONGEST]

    def tear(self) -> None:
        """Drop everything up to the next end: the tail of 123.4 would pass for 3.4."""
        self._torn = True

    def clear(self) -> None:
        """The next byte begins a piece."""
        self.unfinished = b""
        self._torn = False
