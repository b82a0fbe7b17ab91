"""The ``firmata`` driver."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from operator import contains

from looprig.engine.devices.driver import DeviceSetup
from looprig.errors import DeviceError
from looprig_drivers import pins
from looprig_drivers.firmata import messages
from looprig_drivers.firmata.board import Board
from looprig_drivers.firmata.layout import Assignment, assign_pins
from looprig_drivers.firmata.messages import split_number, sysex
from looprig_drivers.firmata.options import FirmataOutput
from looprig_drivers.ports import PortDriver
from looprig_drivers.ports.listener import Listener
from looprig_drivers.values import all_safe, note_problems, require_finite

_HIGHEST_INPUT = {"digital": 1, "analog": 2**16 - 1}
_ASK_EVERY_S = 0.25
_ANSWER_S = 1.0
_LONGEST_INTERVAL_S = 0.019
# A sample takes 30 bits on the wire, and the stream gets half of the link.
_BITS_PER_SAMPLE = 60
_SET_PIN = 0xF5
# Pins and channels from here on do not fit into a command byte.
_EXTENDED = 16
_NEVER = (0, -math.inf)


class FirmataDriver(PortDriver):
    """The board streams its inputs, and the tick takes the newest without waiting."""

    InputOptions = pins.InputPin
    OutputOptions = FirmataOutput
    concurrent = True
    selective_writes = True
    default_baud = 57600

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        pins.require_own_pins(setup)
        # Each write ends with a query for the state of a pin.
        self.write_messages = len(setup.outputs) + bool(setup.outputs)
        self._board = Board()
        self._listener = Listener(self.wire, lambda data, now: self._board.hear(data, now))
        self._inputs: list[Assignment] = []
        self._outputs: list[Assignment] = []
        self._ask_ports = self._ask_output = b""
        self._just_checked = False
        self._written: list[bytes] = []
        self._interval_ms = 0
        self._inputs_ready = False
        self._outputs_ready = False

    @classmethod
    def codes(cls, options: pins.InputPin | FirmataOutput) -> tuple[int, int]:
        if isinstance(options, FirmataOutput):
            return options.codes
        return 0, _HIGHEST_INPUT[options.channel.kind]

    def greet(self, deadline: float) -> None:
        self._board = board = Board()
        self._inputs_ready = self._outputs_ready = self._just_checked = False
        while not board.has_greeted():
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"no Firmata answers on {self.wire.name} at {self.wire.baud} baud: the version "
                    "query got no reply; check the port, and upload StandardFirmata to the board"
                )
            self.wire.send(bytes([messages.VERSION]))
            self._listener.wait_for(board.has_greeted, time.monotonic() + _ASK_EVERY_S)
        # Answers come in order, so no answer to a repeated version query can follow these.
        for request, query, answer in (
            ("the firmware query", messages.FIRMWARE, messages.FIRMWARE),
            ("the capability query", messages.ASK_CAPABILITIES, messages.CAPABILITIES),
            ("the analog mapping query", messages.ASK_MAPPING, messages.MAPPING),
        ):
            self._ask(request, sysex(query), partial(contains, board.answers, answer))
        self._lay_out(board.answers)
        self._set_up_inputs()
        self._listener.start()

    def close(self) -> None:
        self._listener.stop()
        super().close()

    def read(self, tick: int) -> Sequence[float]:
        with self._listener.lock:
            oldest = self._check_board() - self.setup.max_age
            self._just_checked = True
            if self._ask_ports:
                self._send(self._ask_ports)
            samples = [self._sample(assignment, oldest) for assignment in self._inputs]
        values = note_problems(self, samples)
        self.problem = next(iter(self.input_problems.values()), "")
        return values

    def read_back(self) -> Sequence[float]:
        with self._listener.lock:
            return [
                _raw_of(channel.options, output, *self._state_of(output))
                if channel.read_back
                else math.nan
                for channel, output in zip(self.setup.outputs, self._outputs, strict=True)
            ]

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        commands = [
            _write_command(output, _level_of(channel.options, output, value))
            for channel, output, value in zip(
                self.setup.outputs, self._outputs, values, strict=False
            )
        ]
        with self._listener.lock:
            if self._outputs_ready:
                # Sent before the check, because a board that we cannot hear may still hear us.
                due = (command for at, command in enumerate(commands) if self.is_due(at))
                self._send(b"".join(due) + self._ask_output)
            if not self._just_checked:
                self._check_board()
            self._just_checked = False
            if not self._outputs_ready:
                self._set_up_outputs(commands)
            elif commands != self._written and all_safe(self.setup, values):
                self._state_of(self._outputs[-1])
            self._written = commands

    def _lay_out(self, answers: dict[int, bytes]) -> None:
        version = tuple(answers.get(messages.VERSION, b"\2\5"))
        found = assign_pins(self.setup, answers[messages.CAPABILITIES], answers[messages.MAPPING])
        if version < (2, 5) and any(a.mode == messages.OUTPUT_MODE for a in found):
            raise DeviceError("digital outputs need Firmata 2.5 or later; upload a newer one")
        count = len(self.setup.inputs)
        self._inputs, self._outputs = found[:count], found[count:]
        # A digital input that does not change is silent, and so is a board without inputs.
        sources = {assignment.source for assignment in self._inputs}
        ports = sorted(number for kind, number in sources if kind == messages.DIGITAL_PORT)
        self._ask_ports = b"".join(bytes([messages.REPORT_DIGITAL + port, 1]) for port in ports)
        if self._outputs:
            self._ask_output = sysex(messages.ASK_PIN_STATE, self._outputs[0].pin)
        shortest = (len(sources) - len(ports)) * _BITS_PER_SAMPLE / self.wire.baud
        interval = max(min(self.setup.period / 4, _LONGEST_INTERVAL_S), shortest)
        self._interval_ms = max(1, round(interval * 1000))
        messages_a_tick = len(sources) + len(self._outputs) + 2 * bool(self._outputs)
        self.sample_interval = messages_a_tick * _BITS_PER_SAMPLE / self.wire.baud

    def _set_up_inputs(self) -> None:
        board = self._board
        self.wire.send(sysex(messages.SAMPLING_INTERVAL, *split_number(self._interval_ms)))
        for channel, assignment in zip(self.setup.inputs, self._inputs, strict=True):
            kind, number = source = assignment.source
            command = bytes([messages.SET_MODE, assignment.pin, assignment.mode])
            if number < _EXTENDED:
                analog = kind == messages.ANALOG
                report = messages.REPORT_ANALOG if analog else messages.REPORT_DIGITAL
                command += bytes([report + number, 1])
            board.samples.pop(source, None)
            request = f"the request to report {channel.options.channel}"
            self._ask(request, command, partial(contains, board.samples, source))
        board.answers.clear()
        self._inputs_ready = True

    def _set_up_outputs(self, first_values: list[bytes]) -> None:
        """Not done on opening, and only where needed, because setting a mode writes 0.

        A servo heads for its middle from then on, so its value follows its mode at once.
        """
        for output, command in zip(self._outputs, first_values, strict=True):
            in_mode_already = self._state_of(output)[0] == output.mode
            mode = b"" if in_mode_already else bytes([messages.SET_MODE, output.pin, output.mode])
            self._send(mode + command)
        for channel, output in zip(self.setup.outputs, self._outputs, strict=True):
            self.wire.send(sysex(messages.ASK_PIN_STATE, output.pin))
            in_mode = partial(self._board.is_in_mode, output.pin, output.mode)
            if not self._listener.wait_for(in_mode, time.monotonic() + self.setup.timeout):
                raise DeviceError(f"the board does not let {channel.options.channel} be an output")
        self._outputs_ready = True

    def _check_board(self) -> float:
        """Catch up with a board that is alive and set up. Returns the time."""
        self._just_checked = False
        board, now = self._board, self._listener.catch_up()
        if now - board.heard_at > self.setup.max_age:
            ping = self._ask_ports + self._ask_output
            self._ask(
                "a query for its pins", ping, lambda: board.heard_at >= now, self.setup.timeout
            )
        first = self._outputs[0] if self._outputs_ready and self._outputs else None
        if board.has_greeted() or (first and not board.is_in_mode(first.pin, first.mode)):
            board.answers.clear()
            self._inputs_ready = self._outputs_ready = False
            raise DeviceError("the board has rebooted")
        if not self._inputs_ready:
            self._set_up_inputs()
        return now

    def _sample(self, assignment: Assignment, oldest: float) -> tuple[float, str]:
        """The value, or NaN and the reason."""
        value, taken = self._board.samples.get(assignment.source, _NEVER)
        if assignment.mode != messages.ANALOG_MODE:
            value = value >> assignment.pin % 8 & 1
        if taken < oldest:
            return math.nan, f"the newest sample is older than max_age = {self.setup.max_age:g} s"
        if value > assignment.highest:
            return math.nan, f"the board sent {value}, which its converter cannot give"
        return float(value), ""

    def _state_of(self, output: Assignment) -> tuple[int, int]:
        states = self._board.pin_states
        self._listener.catch_up()
        before = states.get(output.pin)
        self._ask(
            f"the query for the state of pin {output.pin}",
            sysex(messages.ASK_PIN_STATE, output.pin),
            lambda: states.get(output.pin) is not before,
            self.setup.timeout,
        )
        return states[output.pin]

    def _ask(
        self, request: str, command: bytes, answered: Callable[[], bool], wait: float = 0.0
    ) -> None:
        wait = wait or max(_ANSWER_S, self.setup.timeout)
        self._send(command)
        if not self._listener.wait_for(answered, time.monotonic() + wait):
            raise DeviceError(f"{self.wire.name}: no answer to {request} within {wait:g} s")

    def _send(self, commands: bytes) -> None:
        for message in messages.split_commands(commands) if self.setup.pause else [commands]:
            self.wire.send(message)


def _level_of(options: FirmataOutput, output: Assignment, value: float) -> int:
    """Clamped, because a board would wrap 256 to 0."""
    low, high = options.codes
    level = round(min(max(value, low), high))
    # Raw PWM values run to 255 on every board, whatever its resolution.
    return round(level * output.highest / high) if output.mode == messages.PWM_MODE else level


def _raw_of(options: FirmataOutput, output: Assignment, mode: int, level: int) -> float:
    low, high = options.codes
    raw = level * high / output.highest if mode == messages.PWM_MODE else level
    # Every pin boots as a digital output that is low, so that tells nothing.
    if mode != output.mode or not low <= raw <= high or (mode, level) == (messages.OUTPUT_MODE, 0):
        return math.nan
    return raw


def _write_command(output: Assignment, level: int) -> bytes:
    if output.mode == messages.OUTPUT_MODE:
        return bytes([_SET_PIN, output.pin, level])
    data = split_number(level)
    if output.pin < _EXTENDED and len(data) == 2:
        return bytes([messages.ANALOG + output.pin, *data])
    return sysex(messages.EXTENDED_ANALOG, output.pin, *data)
