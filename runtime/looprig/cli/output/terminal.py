"""Shows a live run from a thread of its own, because a terminal or a pipe can block."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

from rich.cells import cell_len

from looprig.cli.output.run import status_line
from looprig.cli.output.table import live_table
from looprig.cli.output.text import plain
from looprig.engine.journal import TRACE
from looprig.live.supervisor.supervisor import Supervisor
from looprig.log.run import Event
from looprig.log.samples import Samples
from looprig.log.words import simulated_signals_text, simulation_label
from looprig.report.events import event_text, setting_units

_REDRAW_S = 0.2
# Without new rows, the table is still redrawn this often.
_LONGEST_IDLE_S = 2.0
_PLAIN_LINE_EVERY_S = 1.0
_CLOSING_S = 3.0
_USUAL_SIZE = (80, 24)
_ALL_SIMULATED = "simulated: no real device is read or driven"


class Terminal:
    """In a terminal, a table that is redrawn; in a pipe, a plain line each second."""

    def __init__(self, supervisor: Supervisor, stream: TextIO, show_loops: bool = True) -> None:
        self._supervisor = supervisor
        self._show_loops = show_loops
        self._stream = stream
        self._units = setting_units(supervisor.rig)
        self._redraws = stream.isatty() and _moves_its_cursor(stream)
        # The widths of the lines of the table on the screen.
        self._drawn: list[int] = []
        self._texts: deque[str] = deque(maxlen=1000)
        self._last_words: Callable[[], None] = lambda: None
        self._closing = threading.Event()
        self._news = threading.Event()
        info = supervisor.info()
        label = simulation_label(info)
        self._label = label and f" ({label})"
        which = simulated_signals_text(info["simulated"]) if info["hardware"] else _ALL_SIMULATED
        # It is said with the first rows, after the caller's opening lines.
        self._notice = label and which
        supervisor.view.listeners.append(self._hear)
        supervisor.view.on_print = self._add
        self._thread = threading.Thread(target=self._show, name="terminal", daemon=True)
        self._thread.start()

    def say(self, line: str) -> None:
        self._add(line + "\n")

    def close(self, last_words: Callable[[], None]) -> bool:
        """Print what is left, and then call ``last_words``. False if the terminal took nothing."""
        self._last_words = last_words
        self._closing.set()
        self._news.set()
        self._thread.join(_CLOSING_S)
        return not self._thread.is_alive()

    def _add(self, text: str) -> None:
        self._texts.append(text)
        self._news.set()

    def _hear(self, rows: Samples, events: list[Event]) -> None:
        self._news.set()
        if self._notice:
            self.say(self._notice)
            self._notice = ""
        for event in events:
            if event["kind"] not in (TRACE, "end", "error"):
                remedy = "; `looprig reset` clears it" if event["kind"] == "trip" else ""
                text = event_text(event, self._units)
                self.say(f"t = {event['t']:.10g} s{self._label}  {text}{remedy}")

    def _show(self) -> None:
        line_due = 0.0
        while not self._closing.wait(_REDRAW_S):
            self._news.wait(_LONGEST_IDLE_S if self._redraws else line_due - time.monotonic())
            self._news.clear()
            lines = []
            if self._supervisor.view.latest and self._redraws:
                width, height = self._size()
                lines = live_table(self._status(), width - 1, height - 2)
            elif self._supervisor.view.latest and time.monotonic() >= line_due:
                lines = [plain(status_line(self._status()))]
                line_due = time.monotonic() + _PLAIN_LINE_EVERY_S
            self._write(lines)
        self._write([])
        with suppress(OSError):
            self._last_words()
        for stream in (sys.stdout, sys.stderr):
            write_or_give_up(stream, "")

    def _status(self) -> dict[str, Any]:
        status = self._supervisor.info(figures=False) | self._supervisor.view.status()
        if self._show_loops:
            return status
        return {**status, "loops": {}, "inputs": status["inputs"] | status["outputs"]}

    def _size(self) -> tuple[int, int]:
        with suppress(OSError, ValueError):
            columns, lines = os.get_terminal_size(self._stream.fileno())
            if columns and lines:
                return columns, lines
        return _USUAL_SIZE

    def _write(self, lines: list[str]) -> None:
        text = plain("".join([self._texts.popleft() for _ in range(len(self._texts))]))
        if text and not text.endswith("\n"):
            text += "\n"
        if self._drawn:
            # Go up over the old table and erase it. Its lines have wrapped if the window shrank.
            width = self._size()[0]
            rows = sum(max(1, -(-cells // width)) for cells in self._drawn)
            text = f"\r\x1b[{rows}A\x1b[J{text}"
        self._drawn = [cell_len(line) for line in lines] if self._redraws else []
        write_or_give_up(self._stream, text + "".join(f"{line}\n" for line in lines))


def _moves_its_cursor(stream: TextIO) -> bool:
    """False for a terminal that does not know the escape sequences. It gets plain lines."""
    if sys.platform == "win32":
        from rich.console import Console

        return not Console(file=stream).legacy_windows
    return os.environ.get("TERM") != "dumb"


def write_or_give_up(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # The reader is gone. Left as it is, the stream would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
