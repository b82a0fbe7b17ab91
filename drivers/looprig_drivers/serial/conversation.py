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
_GAP_S = 0.03
_PROMPT = b"> \t\0\xff\x02\x03"
_REFUSAL = re.compile(r"\?([0-9A-F]{2})?|!|ERR.*", re.IGNORECASE)
_SHOWN = 60


class WrongAnswerError(DeviceError):
    """Lines came, but not the one that was expected. ``at_once`` if no timeout was spent."""

    def __init__(self, command: str, answer: str, at_once: bool) -> None:
        super().__init__(f"{command!r} was answered with {answer}")
        self.at_once = at_once


class Conversation:
    """``question`` is a harmless command that the device answers, used to get back in step.

    ``by_length`` says that some answers have no terminator, and end by their length.
    """

    def __init__(
        self,
        wire: Wire,
        options: SerialOptions,
        timeout: float,
        question: str | None,
        by_length: bool = False,
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        self._wire = wire
        self._progress = progress
        self._reply_silence = options.reply_silence
        # The silence that separates answers without a terminator while they are being discarded.
        self._gap = options.reply_silence or (min(_GAP_S, timeout) if by_length else None)
        self._terminator = options.terminator.encode()
        self._checked = options.checksum is not None
        self._timeout = timeout
        self._question = question
        self._splitter = Splitter(options.reply_end)
        self._end = options.reply_end or b"\n"
        # Some devices, and some RS-485 adapters, send these back.
        self._sent: deque[bytes] = deque(maxlen=64)
        self._echoes = False
        self._quickest = timeout
        # The number of commands whose answers are still missing.
        self._owed = 0
        self._unanswered_since: float | None = None

    @property
    def in_step(self) -> bool:
        return self._unanswered_since is None

    def begin(self) -> None:
        self._splitter.clear()

    def tell(self, command: str) -> None:
        for line in command.split("\n"):
            message = line.encode()
            if self._checked:
                message += dcon_checksum(message)
            self._sent.append(message.strip())
            self._wire.send(message + self._terminator)

    def ask(
        self,
        command: str,
        fits: Callable[[str], object],
        repeated: bool = False,
        length: int | None = None,
    ) -> str:
        """The first line that ``fits``. Others are passed over: the answer may follow a banner.

        With ``repeated``, the device confirms the command by sending it back. With ``length``, the
        answer ends after so many bytes.
        """
        self._drain()
        self.tell(command)
        asked = time.monotonic()
        if repeated and not self._echoes:
            self._sent.pop()
        wrong = ""
        for line in self._lines(self._timeout, self._reply_silence, length):
            text = self._text_of(line)
            whole = length is None or len(line) == length
            if text is not None and whole and fits(text):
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
        keys = "reply_length" if length else "reply_terminator, or give reply_silence"
        hint = f"; {part!r} came without an end, so check baud and {keys}" if part else ""
        raise SilenceError(f"no answer to {command!r} within {self._timeout:g} s{hint}")

    def get_in_step(self) -> None:
        """Ask, and discard all that comes until what is missing can be taken for lost."""
        if self._unanswered_since is None:
            return
        silence = max(_LONGEST_SETTLING_S, 2.5 * self._timeout)
        if self._question is None or self._answers_promptly(self._question):
            # One answer was probably lost. If it was only late, the next takes about as long.
            silence = min(silence, 1.25 * (time.monotonic() - self._unanswered_since))
        while self._owed and (lines := self._count_lines(silence)):
            self._owed = max(0, self._owed - lines)
        self.settle(0.0 if self._owed else self._timeout)
        self._owed, self._unanswered_since = 0, None

    def settle(self, silence: float) -> None:
        give_up = time.monotonic() + 4 * silence + _LONGEST_SETTLING_S
        while any(self._chunks(silence)):
            if time.monotonic() > give_up:
                raise DeviceError("the device sends without being asked; try stream = true")
        self._splitter.clear()

    def _answers_promptly(self, question: str) -> bool:
        """Whether the device is as quick as ever, with only one answer missing."""
        self._drain()
        # An unfinished line is discarded anyway, or will never end.
        self._splitter.clear()
        self.tell(question)
        asked = time.monotonic()
        lines = self._count_lines(self._timeout)
        self._owed = min(max(0, self._owed + 1 - lines), _MOST_OWED)
        if not lines:
            raise SilenceError(f"no answer to {question!r} within {self._timeout:g} s")
        usual = 2 * self._quickest + _JITTER_S + (self._gap or 0.0)
        return self._owed == 1 and time.monotonic() - asked <= usual

    def _count_lines(self, wait: float) -> int:
        """The number of answers in the first chunk that has any."""
        return len(next(filter(None, self._batches(wait, self._gap)), ()))

    def _drain(self) -> None:
        """Discard what came unasked, up to the moment when the next command may go."""
        self._progress()
        self._wire.wait_out_pause()
        if backlog := self._wire.backlog():
            self._owed = max(0, self._owed - len(self._answers_in(backlog)))
        if self._gap is not None and self._splitter.unfinished:
            # No terminator will end it, but a silence does.
            if backlog:
                self._owed = max(0, self._owed - self._count_lines(0.0))
            self._splitter.clear()
        begun = self._splitter.unfinished
        if begun.strip(_PROMPT):
            self._splitter.tear()
        elif begun:
            self._splitter.clear()

    def _lines(self, wait: float, silence: float | None, length: int | None) -> Iterator[bytes]:
        for batch in self._batches(wait, silence, length):
            yield from batch

    def _batches(
        self, wait: float, silence: float | None, length: int | None = None
    ) -> Iterator[list[bytes]]:
        """The answers that each chunk, or each silence, completes."""
        give_up = time.monotonic() + wait
        while True:
            # There is one more look after the deadline, in case we were held up.
            left = give_up - time.monotonic()
            awaits_end = silence is not None and bool(self._splitter.unfinished)
            chunk = next(self._chunks(silence if silence and awaits_end else left), b"")
            answers = self._end_answer() if awaits_end and not chunk else self._answers_in(chunk)
            if length is not None:
                if len(self._splitter.unfinished) >= length:
                    answers += self._end_answer()
                answers = [answer[:length] for answer in answers]
            yield answers
            # An answer that ends by silence may take one more timeout to do so.
            grace = self._timeout if silence and self._splitter.unfinished else 0.0
            if left + grace <= 0 or not (chunk or awaits_end):
                return

    def _chunks(self, wait: float) -> Iterator[bytes]:
        """What arrives within ``wait``. The runtime is shown progress once in each timeout."""
        deadline = time.monotonic() + wait
        self._progress()
        while deadline - time.monotonic() > self._timeout:
            yield from self._wire.until(time.monotonic() + self._timeout)
            self._progress()
        yield from self._wire.until(deadline)

    def _end_answer(self) -> list[bytes]:
        return self._answers_in(self._end)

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
