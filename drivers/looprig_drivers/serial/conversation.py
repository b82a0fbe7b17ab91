"""Commands and their answers, on a line where nothing says which answer is to which."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator

from looprig.errors import DeviceError
from looprig_drivers.ports import SilenceError, Splitter, Wire
from looprig_drivers.serial.numbers import dcon_checksum, parse_number, text_of
from looprig_drivers.serial.options import SerialOptions

# The longest silence that is waited for before an unanswered command is given up for lost.
_LONGEST_SETTLING_S = 1.0
_MOST_OWED = 64
_JITTER_S = 0.02
_PROMPT = b"> \t\0\xff\x02\x03"
_REFUSAL = re.compile(r"\?([0-9A-F]{2})?|!|ERR.*", re.IGNORECASE)
_SHOWN = 60


class WrongAnswerError(DeviceError):
    """Lines came, but not the one that was expected. ``at_once`` if no timeout was spent."""

    def __init__(self, command: str, answer: str, at_once: bool) -> None:
        super().__init__(f"{command!r} was answered with {answer}")
        self.at_once = at_once


class Conversation:
    """``question`` is a harmless command that the device answers, used to get back in step."""

    def __init__(
        self, wire: Wire, options: SerialOptions, timeout: float, question: str | None
    ) -> None:
        self._wire = wire
        self._terminator = options.terminator.encode()
        self._checked = options.checksum is not None
        self._timeout = timeout
        self._question = question
        self._splitter = Splitter(options.reply_end)
        # Some devices, and some RS-485 adapters, send these back.
        self._sent: deque[bytes] = deque(maxlen=64)
        self._echoes = False
        self._quickest = timeout
        self._owed = 0
        self._unanswered_since: float | None = None

    @property
    def in_step(self) -> bool:
        return self._unanswered_since is None

    def begin(self) -> None:
        self._splitter.clear()

    def tell(self, command: str) -> None:
        message = command.encode()
        if self._checked:
            message += dcon_checksum(message)
        self._sent.append(message.strip())
        self._wire.send(message + self._terminator)

    def ask(self, command: str, fits: Callable[[str], object], repeated: bool = False) -> str:
        """The first line that ``fits``. Others are passed over: the answer may follow a banner.

        With ``repeated``, the device confirms the command by sending it back.
        """
        self._drain()
        asked = time.monotonic()
        self.tell(command)
        if repeated and not self._echoes:
            self._sent.pop()
        wrong = ""
        for line in self._lines(asked + self._timeout):
            text = self._text_of(line)
            if text is not None and fits(text):
                self._sent.clear()
                self._quickest = min(self._quickest, time.monotonic() - asked)
                return text
            wrong = repr(line[:_SHOWN] if text is None else text[:_SHOWN])
            if text is not None and _REFUSAL.fullmatch(text):
                raise WrongAnswerError(command, wrong, at_once=True)
        if wrong and not self._splitter.unfinished.strip(_PROMPT):
            raise WrongAnswerError(command, wrong, at_once=False)
        self._owed = min(self._owed + 1, _MOST_OWED)
        if self._unanswered_since is None:
            self._unanswered_since = asked
        part = self._splitter.unfinished[:_SHOWN]
        hint = f"; {part!r} came without an end, so check baud and reply_terminator" if part else ""
        raise SilenceError(f"no answer to {command!r} within {self._timeout:g} s{hint}")

    def get_in_step(self) -> None:
        """Ask, and discard all that comes until what is missing can be taken for lost."""
        if self._unanswered_since is None:
            return
        silence = max(_LONGEST_SETTLING_S, 2.5 * self._timeout)
        if self._question is None or self._answers_promptly(self._question):
            # Most likely one answer was lost. Were it late, the next would take about as long.
            silence = min(silence, 1.25 * (time.monotonic() - self._unanswered_since))
        while self._owed and (lines := self._count_lines(silence)):
            self._owed = max(0, self._owed - lines)
        self.settle(0.0 if self._owed else self._timeout)
        self._owed, self._unanswered_since = 0, None

    def settle(self, silence: float) -> None:
        give_up = time.monotonic() + 4 * silence + _LONGEST_SETTLING_S
        while any(self._wire.until(time.monotonic() + silence)):
            if time.monotonic() > give_up:
                raise DeviceError("the device sends without being asked; try stream = true")
        self._splitter.clear()

    def _answers_promptly(self, question: str) -> bool:
        """Whether the device is as quick as ever, with only one answer missing."""
        self._drain()
        # Whatever was begun is discarded anyway, or will never end.
        self._splitter.clear()
        asked = time.monotonic()
        self.tell(question)
        lines = self._count_lines(self._timeout)
        self._owed = min(max(0, self._owed + 1 - lines), _MOST_OWED)
        if not lines:
            raise SilenceError(f"no answer to {question!r} within {self._timeout:g} s")
        return self._owed == 1 and time.monotonic() - asked <= 2 * self._quickest + _JITTER_S

    def _count_lines(self, wait: float) -> int:
        """Those of the first chunk that has any."""
        chunks = self._wire.until(time.monotonic() + wait)
        return next(filter(None, (len(self._answers_in(chunk)) for chunk in chunks)), 0)

    def _drain(self) -> None:
        if backlog := self._wire.backlog():
            self._owed = max(0, self._owed - len(self._answers_in(backlog)))
        begun = self._splitter.unfinished
        if begun.strip(_PROMPT):
            self._splitter.tear()
        elif begun:
            self._splitter.clear()

    def _lines(self, deadline: float) -> Iterator[bytes]:
        for chunk in self._wire.until(deadline):
            yield from self._answers_in(chunk)

    def _answers_in(self, chunk: bytes) -> list[bytes]:
        lines = self._splitter.feed(chunk)
        return [line for line in lines if line.strip() and not self._is_echo(line.strip())]

    def _is_echo(self, line: bytes) -> bool:
        """Each command comes back once at most. A bare number may as well be an answer."""
        if line not in self._sent:
            return False
        self._sent.remove(line)
        self._echoes |= parse_number(line.decode()) is None
        return self._echoes

    def _text_of(self, line: bytes) -> str | None:
        if self._checked:
            line, checksum = line[:-2], line[-2:]
            if checksum.upper() != dcon_checksum(line):
                return None
        return text_of(line)
