"""The ``serial`` driver."""

import re
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import partial

from looprig.engine.driver import DeviceSetup
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.ports import PortDriver, SilenceError
from looprig_drivers.serial.conversation import Conversation, WrongAnswerError
from looprig_drivers.serial.options import Query, SerialOptions, Setting
from looprig_drivers.serial.polling import plan_polls, read_all
from looprig_drivers.serial.streaming import Stream
from looprig_drivers.values import all_safe, require_finite

# How long a device is given to say something unexpected about its set-up commands.
_AFTER_SET_UP_S = 0.1


class SerialDriver(PortDriver):
    Options = SerialOptions
    InputOptions = Query
    OutputOptions = Setting

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._options: SerialOptions = setup.options
        options = self._options
        self._stream = Stream(setup, self.wire, self.boot_time) if options.stream else None
        self._polls = [] if options.stream else plan_polls(setup.inputs)
        if options.stream and _expects_replies(setup):
            raise ValueError("a reply cannot be told from a stream's records; remove reply")
        questions = [options.identity.send] if options.identity else [p.query for p in self._polls]
        self._question = next(iter(questions), None)
        self._conversation = Conversation(self.wire, options, setup.timeout, self._question)
        self._enabled: set[int] = set()
        # Once it has answered straight after an opening, no later one waits for it.
        self._never_boots = False

    @classmethod
    def codes(cls, options: Query | Setting) -> tuple[int, int] | None:
        return options.codes if isinstance(options, Setting) else None

    def greet(self, deadline: float) -> None:
        self._conversation.begin()
        self._enabled.clear()
        if self._stream is not None:
            self._stream.start(self._set_up, deadline)
            return
        # Set-up commands are kept from a device of unknown identity, unless it is mute without.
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
            self._set_up()

    def close(self) -> None:
        if self._stream is not None:
            self._stream.listener.stop()
        super().close()

    def read(self, tick: int) -> Sequence[float]:
        if self._stream is None:
            values, self.problem = read_all(self._conversation, self._polls, len(self.setup.inputs))
        else:
            values, self.problem = self._stream.read()
            self.sample_interval = self._stream.interval
        return values

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        with nullcontext() if self._stream is None else self._stream.listener.lock:
            refusals = self._set_each(values)
            if heartbeat := self._options.heartbeat:
                self._command(heartbeat.send, heartbeat.expected)
        if refusals:
            raise WriteRefusedError(refusals[min(refusals)], refusals)

    def _set_each(self, values: Sequence[float]) -> dict[int, str]:
        """Returns the refusals. Only safe values are worth a timeout each."""
        refusals: dict[int, str] = {}
        timeouts = 0
        for position, value in enumerate(values):
            setting: Setting = self.setup.outputs[position].options
            try:
                self._command(setting.command(value), setting.reply)
                if position not in self._enabled:
                    for command in setting.enable:
                        self._command(command.send, command.expected)
                    self._enabled.add(position)
            except (SilenceError, WrongAnswerError) as error:
                refusals[position] = str(error)
                silent = isinstance(error, SilenceError)
                timeouts += not (isinstance(error, WrongAnswerError) and error.at_once)
                if (silent or timeouts > 1) and not all_safe(self.setup, values):
                    raise DeviceError(str(error)) from error
        if len(refusals) == len(values) > 0 and not self._conversation.in_step:
            raise DeviceError(refusals[0])
        return refusals

    def _command(self, command: str, reply: str | None) -> None:
        if reply is None or self._stream is not None:
            self._conversation.tell(command)
            return
        # A device that we cannot hear may still hear us, so the command goes out in any case.
        with suppress(SilenceError):
            self._conversation.get_in_step()
        fits = partial(_is_reply, reply)
        self._conversation.ask(command, fits, repeated=fits(command) and not fits(""))

    def _set_up(self) -> None:
        for command in self._options.setup:
            self._command(command.send, command.expected)
        if self._options.setup and self._stream is None:
            self._conversation.settle(min(self.setup.timeout, _AFTER_SET_UP_S))

    def _identify(self) -> None:
        if self._question is None:
            return
        self._conversation.get_in_step()
        if identity := self._options.identity:
            wanted = identity.reply
            self._conversation.ask(self._question, lambda t: wanted in t or re.search(wanted, t))
        else:
            # Any answer shows that the device is awake. ``read`` will say what is wrong with it.
            with suppress(WrongAnswerError):
                self._polls[0].read_into(self._conversation, [0.0] * len(self.setup.inputs))

    def _explained(self, error: DeviceError) -> DeviceError:
        if isinstance(error, SilenceError):
            mend = "check the command, baud, terminator and timeout"
            return SilenceError(f"{self.wire.name} at {self.wire.baud} baud: {error}; {mend}")
        mend = "check that it is the right device"
        return DeviceError(f"{self.wire.name}: {error}, not with the rig file's reply; {mend}")


def _is_reply(expected: str, text: str) -> bool:
    return text == expected or re.fullmatch(expected, text) is not None


def _expects_replies(setup: DeviceSetup) -> bool:
    outputs = [channel.options for channel in setup.outputs]
    enabling = [command for output in outputs for command in output.enable]
    commands = [*outputs, *enabling, *setup.options.setup, setup.options.heartbeat]
    return any(command and command.reply is not None for command in commands)
