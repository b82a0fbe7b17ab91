"""The ``serial`` driver."""

import time
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial

from looprig.engine.devices.driver import Channel, DeviceSetup
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.ports import PortDriver, SilenceError
from looprig_drivers.ports.driver import SetupError
from looprig_drivers.ports.visa import VisaWire
from looprig_drivers.serial.conversation import Conversation, WrongAnswerError
from looprig_drivers.serial.options import CommandTable, Query, SerialOptions, Setting
from looprig_drivers.serial.patterns import BoundedPattern
from looprig_drivers.serial.polling import plan_polls, read_all
from looprig_drivers.serial.streaming import Stream
from looprig_drivers.values import all_safe, require_finite

# How long a device is given to say something unexpected about its set-up commands.
_AFTER_SET_UP_S = 0.1


class SerialDriver(PortDriver):
    Options = SerialOptions
    InputOptions = Query
    OutputOptions = Setting
    concurrent = True
    selective_writes = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._options: SerialOptions = setup.options
        options = self._options
        if options.uses_visa:
            library, end = options.visa_library or "", options.reply_end or b"\n"
            self.wire = VisaWire(options, library, end, setup.timeout, self.pacer)
        self._stream = Stream(setup, self.wire, self.boot_time) if options.stream else None
        self._polls = [] if options.stream else plan_polls(setup.inputs)
        self._lock: AbstractContextManager[object] = (
            self._stream.listener.lock if self._stream else nullcontext()
        )
        self.has_closing = bool(options.closing)
        commands, settings = _commands_of(setup), [channel.options for channel in setup.outputs]
        if options.stream and any(each.reply is not None for each in (*commands, *settings)):
            raise ValueError("a reply cannot be told from a stream's records; remove reply")
        if options.reply_silence and options.reply_silence >= setup.timeout:
            raise ValueError("reply_silence must be shorter than timeout; raise timeout")
        replies = {command.expected for command in commands} | {each.reply for each in settings}
        replies.add(options.identity.reply if options.identity else None)
        self._replies = {reply: BoundedPattern(reply) for reply in replies if reply is not None}
        questions = [options.identity.send] if options.identity else [p.query for p in self._polls]
        self._question = next(iter(questions), None)
        by_length = any(poll.length for poll in self._polls)
        self._conversation = Conversation(
            self.wire, options, setup.timeout, self._question, by_length, self.progress
        )
        self.acknowledges_writes = all(each.reply is not None for each in settings)
        written = [each.channel for each in settings]
        written += [options.heartbeat.send] if options.heartbeat else []
        self.write_messages = sum(len(text.split("\n")) for text in written)
        self._enabled: set[int] = set()
        # The last value of each output, while the device is known to hold it.
        self._held: dict[int, float] = {}
        # True once the device has answered straight after an opening: it needs no time to boot.
        self._never_boots = False

    @classmethod
    def codes(cls, options: Query | Setting) -> tuple[int, int] | None:
        return options.codes if isinstance(options, Setting) else None

    @classmethod
    def readings_of(cls, options: Query, code: float) -> Collection[float]:
        readings = set(super().readings_of(options, code))
        if options.number == "signed-hex" and code > 0:
            # The code as the manual writes it, such as 0x8000, is read as a negative number.
            span = 16 ** len(f"{int(code):X}")
            if code >= span / 2 > 8:
                readings.add(code - span)
        return readings

    def line(self) -> str:
        """The devices of one GPIB board take turns."""
        line = super().line()
        return line.partition("::")[0] if line.startswith("GPIB") else line

    def greet(self, deadline: float) -> None:
        self._conversation.begin()
        self._held.clear()
        self._enabled.clear()
        if self._stream is not None:
            self._stream.start(self._set_up, deadline)
            return
        # With `identity`, `setup` is sent only after the check, unless the device stays silent.
        set_up_first, was_silent = self._options.identity is None, False
        while True:
            try:
                if set_up_first:
                    self._set_up()
                self._identify()
                break
            except (SilenceError, WrongAnswerError) as error:
                if time.monotonic() > deadline or self._never_boots:
                    raise self._explained(error) from error
                set_up_first |= isinstance(error, SilenceError)
                was_silent = True
                time.sleep(min(self.setup.timeout, _AFTER_SET_UP_S))
        self._never_boots = not was_silent
        # A board that was booting has missed them.
        if was_silent or not set_up_first:
            try:
                self._set_up()
            except SilenceError as error:
                raise self._explained(error) from error
            except WrongAnswerError as error:
                raise SetupError(f"{self.wire.name}: the setup command {error}") from error

    def close(self) -> None:
        if self._stream is not None:
            self._stream.listener.stop()
        super().close()

    def read(self, tick: int) -> Sequence[float]:
        # A device that fails may have lost its settings.
        held, self._held = self._held, {}
        if self._stream is None:
            values, problems = read_all(self._conversation, self._polls, len(self.setup.inputs))
        else:
            values, problems = self._stream.read()
            self.sample_interval = self._stream.interval
        self._held = held
        self.input_problems = problems
        self.problem = problems[max(problems)] if problems else ""
        return values

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        held, self._held = self._held, {}
        with self._lock:
            refusals = self._set_each(values, held)
            if (heartbeat := self._options.heartbeat) and self.may_feed(refusals):
                self._command(heartbeat.send, heartbeat.expected)
        if refusals:
            raise WriteRefusedError("; ".join(dict.fromkeys(refusals.values())), refusals)
        self._held = dict(enumerate(values))

    def send_closing(self) -> None:
        failures = []
        self._enabled.clear()
        with self._lock:
            for command in self._options.closing:
                try:
                    self._command(command.send, command.expected)
                except DeviceError as error:
                    failures.append(error)
        if failures:
            raise failures[0]

    def _set_each(self, values: Sequence[float], held: dict[int, float]) -> dict[int, str]:
        """Returns the refusals. After a timeout, only the required safe values are still sent."""
        refusals: dict[int, str] = {}
        timeouts, any_arrived = 0, False
        given_up: DeviceError | None = None
        for position, value in enumerate(values):
            if given_up and position not in self.link_state.required_safe():
                continue
            try:
                any_arrived |= self._set(position, value, held.get(position))
            except (SilenceError, WrongAnswerError) as error:
                refusals[position] = str(error)
                silent = isinstance(error, SilenceError)
                timeouts += not (isinstance(error, WrongAnswerError) and error.at_once)
                if (silent or timeouts > 1) and not all_safe(self.setup, values):
                    given_up = given_up or error
        if given_up:
            raise DeviceError(str(given_up)) from given_up
        if refusals and not any_arrived and not self._conversation.in_step:
            raise DeviceError(refusals[min(refusals)])
        return refusals

    def _set(self, position: int, value: float, held: float | None) -> bool:
        """Returns whether the value was due."""
        setting: Setting = self.setup.outputs[position].options
        if due := self.is_due(position) and not _rounds_to(
            self.setup.outputs[position], value, held
        ):
            self._command(setting.command(value), setting.reply)
        if position not in self._enabled and self.may_enable(position):
            for command in setting.enable:
                self._command(command.send, command.expected)
            self._enabled.add(position)
        return due

    def _command(self, command: str, reply: str | None) -> None:
        if reply is None or self._stream is not None:
            self._conversation.tell(command)
            return
        # A device that we cannot hear may still hear us, so the command goes out in any case.
        with suppress(SilenceError):
            self._conversation.get_in_step()
        pattern = self._replies[reply]
        fits = partial(_is_reply, pattern)
        pattern.allow()
        repeated = fits(command.rpartition("\n")[2]) and not fits("")
        pattern.allow()
        self._conversation.ask(command, fits, repeated=repeated)

    def _set_up(self) -> None:
        for command in self._options.setup:
            self._command(command.send, command.expected)
        if self._options.setup and self._stream is None and self.wire.speaks_unasked:
            self._conversation.settle(min(self.setup.timeout, _AFTER_SET_UP_S))

    def _identify(self) -> None:
        if self._question is None:
            return
        self._conversation.get_in_step()
        if identity := self._options.identity:
            wanted = self._replies[identity.reply]
            wanted.allow()
            self._conversation.ask(self._question, lambda t: wanted.text in t or wanted.search(t))
        else:
            # Any answer shows that the device is awake. ``read`` will say what is wrong with it.
            with suppress(WrongAnswerError):
                self._polls[0].read_into(self._conversation, [0.0] * len(self.setup.inputs))

    def _explained(self, error: DeviceError) -> DeviceError:
        if isinstance(error, SilenceError) and not self.wire.has_baud:
            remedy = "check the command, terminator and timeout"
            return SilenceError(f"{self.wire.name}: {error}; {remedy}")
        if isinstance(error, SilenceError):
            remedy = "check the command, baud, terminator and timeout"
            return SilenceError(f"{self.wire.name} at {self.wire.baud} baud: {error}; {remedy}")
        remedy = "check that it is the right device"
        # A device that may have failed its identity check must not get the safe values.
        failure = DeviceError if self._options.identity else SetupError
        return failure(f"{self.wire.name}: {error}, not with the rig file's reply; {remedy}")


def _rounds_to(channel: Channel, value: float, held: float | None) -> bool:
    """Whether a new value makes the command that the device has, and so counts as no change."""
    if not channel.write_on_change or channel.incremental or held in (None, value):
        return False
    setting: Setting = channel.options
    return value != channel.safe and setting.command(value) == setting.command(held or 0.0)


def _is_reply(expected: BoundedPattern, text: str) -> bool:
    return text == expected.text or expected.fullmatch(text) is not None


def _commands_of(setup: DeviceSetup) -> list[CommandTable]:
    options: SerialOptions = setup.options
    enabling = [command for channel in setup.outputs for command in channel.options.enable]
    heartbeat = [options.heartbeat] if options.heartbeat else []
    return [*enabling, *options.setup, *options.closing, *heartbeat]
