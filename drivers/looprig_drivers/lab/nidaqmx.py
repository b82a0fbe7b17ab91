"""The ``nidaqmx`` driver: the voltages and digital lines of an NI card, on demand."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_validator

from looprig.engine.devices.driver import DeviceSetup
from looprig.errors import DeviceError
from looprig.rig.tables.base import CaseFree, Interval, Table
from looprig_drivers.extras import require_library
from looprig_drivers.lab.library import LibraryDriver, RefusedError
from looprig_drivers.values import require_distinct

_OPEN_TIMEOUT_S = 30.0
_TERMINALS = {
    "default": "DEFAULT",
    "rse": "RSE",
    "nrse": "NRSE",
    "differential": "DIFF",
    "pseudo-differential": "PSEUDO_DIFF",
}


def _channel(analog: str, text: str) -> str:
    text = text.strip().removeprefix("/")
    if not re.fullmatch(rf"[\w-]+/({analog}\d+|port\d+/line\d+)", text, re.IGNORECASE):
        raise ValueError(f'name one channel, as in "Dev1/{analog}0" or "Dev1/port0/line0"')
    return text


class _Terminal(Table):
    channel: str
    # NI's own default for an input, ±5 V, would clip a 0 to 10 V signal.
    volts: Interval = (-10.0, 10.0)

    @property
    def is_digital(self) -> bool:
        return self.channel.count("/") == 2

    @model_validator(mode="after")
    def _has_no_analog_keys_on_a_line(self) -> Self:
        if self.is_digital and (keys := self.given("volts", "terminals")):
            raise ValueError(f"a digital line has no {keys[0]}; remove it")
        return self


class NiInput(_Terminal):
    channel: Annotated[str, AfterValidator(partial(_channel, "ai"))]
    terminals: Annotated[
        Literal["default", "rse", "nrse", "differential", "pseudo-differential"], CaseFree
    ] = "default"


class NiOutput(_Terminal):
    channel: Annotated[str, AfterValidator(partial(_channel, "ao"))]


class _Tasks:
    """One task for the analog inputs, one for the digital inputs, and one for each output."""

    def __init__(self, setup: DeviceSetup, opened: ExitStack) -> None:
        self._setup, self._opened = setup, opened
        # By whether they are digital: a task, and the positions of its inputs.
        self._inputs: dict[bool, tuple[Any, list[int]]] = {}
        self._outputs: dict[int, Any] = {}
        self._started: set[int] = set()
        # The largest voltage that each analog input can measure, by its position.
        self.full_scale: dict[int, float] = {}

    def add_output(self, position: int) -> None:
        import nidaqmx

        options = self._setup.outputs[position].options
        task = self._opened.enter_context(nidaqmx.Task())
        if options.is_digital:
            task.do_channels.add_do_chan(options.channel)
        else:
            low, high = options.volts
            task.ao_channels.add_ao_voltage_chan(options.channel, min_val=low, max_val=high)
        # Starting it could drive a line before its first value is known.
        task.control(nidaqmx.constants.TaskMode.TASK_VERIFY)
        self._outputs[position] = task

    def start_inputs(self) -> None:
        import nidaqmx

        for position, options in enumerate(channel.options for channel in self._setup.inputs):
            if options.is_digital not in self._inputs:
                self._inputs[options.is_digital] = self._opened.enter_context(nidaqmx.Task()), []
            task, positions = self._inputs[options.is_digital]
            positions.append(position)
            if options.is_digital:
                task.di_channels.add_di_chan(options.channel)
            else:
                wiring = nidaqmx.constants.TerminalConfiguration[_TERMINALS[options.terminals]]
                low, high = options.volts
                task.ai_channels.add_ai_voltage_chan(
                    options.channel, terminal_config=wiring, min_val=low, max_val=high
                )
        for is_digital, (task, positions) in self._inputs.items():
            task.start()
            # The card has rounded each range up to one of its own.
            if not is_digital:
                for position, chan in zip(positions, task.ai_channels, strict=True):
                    self.full_scale[position] = max(abs(chan.ai_min), abs(chan.ai_max))

    def read(self) -> list[float]:
        found: dict[int, float] = {}
        for task, positions in self._inputs.values():
            samples = task.read(timeout=self._setup.timeout)
            listed = samples if isinstance(samples, list) else [samples]
            found.update(zip(positions, map(float, listed), strict=True))
        return [found[position] for position in sorted(found)]

    def write(self, position: int, value: float | bool) -> None:
        if position not in self._outputs:
            raise DeviceError(f"{self._setup.outputs[position].options.channel} is not open")
        self._outputs[position].write(value, auto_start=True, timeout=self._setup.timeout)
        if position not in self._started:
            # Otherwise NI starts and stops the task around each write.
            self._outputs[position].start()
            self._started.add(position)


class NidaqmxDriver(LibraryDriver):
    InputOptions = NiInput
    OutputOptions = NiOutput

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, "NI-DAQmx")
        require_distinct(c.options.channel.lower() for c in (*setup.inputs, *setup.outputs))
        for output in setup.outputs:
            if output.safe is not None and (problem := _out_of_range(output.options, output.safe)):
                raise ValueError(f"the safe value of {output.name}: {problem}")
        self._tasks: _Tasks | None = None
        self._reading = False

    @classmethod
    def codes(cls, options: _Terminal) -> tuple[int, int] | None:
        return (0, 1) if options.is_digital else None

    def claims(self) -> Sequence[str]:
        """A card has one converter for all its analog inputs."""
        names = (c.options.channel.lower() for c in (*self.setup.inputs, *self.setup.outputs))
        return sorted({"NI " + re.sub(r"/ai\d+$", "/ai", name) for name in names})

    def open(self) -> None:
        self.close()
        require_library("nidaqmx", "nidaqmx")
        tasks = self._tasks = _Tasks(self.setup, self.worker.begin())
        # Every output is added before any error is raised, so that it can be made safe.
        failures = []
        for position, channel in enumerate(self.setup.outputs):
            try:
                adding = partial(tasks.add_output, position)
                self._call(adding, f"opening {channel.options.channel}", _OPEN_TIMEOUT_S)
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]
        self._call(tasks.start_inputs, "starting the inputs", _OPEN_TIMEOUT_S)
        self._reading = True

    def close(self) -> None:
        self._tasks, self._reading = None, False
        super().close()

    def read(self, tick: int) -> Sequence[float]:
        self.worker.require_no_latecomer()
        if self._tasks is None or not self._reading:
            raise DeviceError("NI-DAQmx is not open")
        values: list[float] = self._call(self._tasks.read, "reading")
        self.input_problems = {
            position: f"{values[position]:.4g} V is beyond the input's range of {limit:g} V"
            for position, limit in self._tasks.full_scale.items()
            if abs(values[position]) > limit
        }
        return [math.nan if at in self.input_problems else v for at, v in enumerate(values)]

    def set_output(self, position: int, value: float, patience: float) -> None:
        if self._tasks is None:
            raise DeviceError("NI-DAQmx is not open")
        options: NiOutput = self.setup.outputs[position].options
        if problem := _out_of_range(options, value):
            raise RefusedError(f"{options.channel}: {problem}")
        if self.is_due(position):
            level = bool(value >= 0.5) if options.is_digital else float(value)
            writing = partial(self._tasks.write, position, level)
            self._call(writing, f"writing {options.channel}", patience=patience)

    def _call(
        self, job: Callable[[], Any], what: str, timeout: float = 0.0, patience: float = 0.0
    ) -> Any:
        with self.pacer:
            return self.worker.call_library(job, timeout or self.setup.timeout, what, patience)


def _out_of_range(options: NiOutput, value: float) -> str:
    low, high = options.volts
    if options.is_digital or low <= value <= high:
        return ""
    return f"{value:g} V is outside volts = [{low:g}, {high:g}]"
