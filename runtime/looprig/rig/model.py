"""A rig file that has passed every check."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from looprig.blocks.controllers.base import Controller
from looprig.blocks.controllers.coupled import CoupledController
from looprig.durations import count_ticks
from looprig.engine.commands import Change
from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.engine.sequences.plan import Plan
from looprig.formulas import Formula
from looprig.plants.fmu import FmuPlant
from looprig.plants.nonlinear import NonlinearPlant
from looprig.rig.columns import column_names, column_units
from looprig.rig.graph import SignalGraph
from looprig.rig.tables.faults import FaultTable
from looprig.rig.tables.formulas import ParameterTable
from looprig.rig.tables.loops import CoupledLoopTable, LoopTable
from looprig.rig.tables.plants import PlantTable
from looprig.rig.tables.signals import InputTable, OutputTable
from looprig.rig.tables.soak import SoakTable
from looprig.rig.tables.unattended import AlarmTable, NotifyTable, RecordTable

# The device of the signals that name none. No name in a rig file can look like this.
PLANTS = "(plants)"
# The same for the signals that exist only inside the tick. It is not among a rig's ``devices``.
COMPUTED = "(computed)"


@dataclass(frozen=True)
class Device:
    # None for a device whose signals are wired to the plants.
    driver: type[Driver] | None
    setup: DeviceSetup
    background: bool
    # For how many seconds it may be absent at the start of a run.
    wait: float = 0.0

    def new_driver(self) -> Driver:
        """With options of its own, so that what it does to them reaches no other instance."""
        assert self.driver is not None
        return self.driver(copy.deepcopy(self.setup))


@dataclass
class Rig:
    """The tables of the file by name, and what follows from them."""

    path: Path
    text: str
    name: str
    period: float
    seed: int
    overrun: str = "skip"
    # Whether the loop busy-waits between ticks, and never sleeps.
    spin: bool = False
    # For how many seconds the loop may stall before it counts as frozen. None follows the period.
    freeze_limit: float | None = None
    # For how many seconds a run may have been down, and still be resumed.
    resume_within: float = 3600.0
    description: str = ""
    # The user's own values, as JSON can hold them.
    metadata: dict[str, Any] = field(default_factory=dict)
    record: RecordTable = field(default_factory=RecordTable)
    devices: dict[str, Device] = field(default_factory=dict)
    inputs: dict[str, InputTable] = field(default_factory=dict)
    outputs: dict[str, OutputTable] = field(default_factory=dict)
    loops: dict[str, LoopTable] = field(default_factory=dict)
    # The loops of several signals, which are not among ``loops``, and what makes their controllers.
    coupled: dict[str, CoupledLoopTable] = field(default_factory=dict)
    coupled_controllers: dict[str, Callable[[], CoupledController]] = field(default_factory=dict)
    plants: dict[str, PlantTable] = field(default_factory=dict)
    parameters: dict[str, ParameterTable] = field(default_factory=dict)
    # The formulas of each input, output and loop, by their role: "formula", "permit", "track",
    # "setpoint", "setpoint_limits[0]" or "[1]", or a gain. A loop's table has a number for those.
    formulas: dict[str, dict[str, Formula]] = field(default_factory=dict)
    # The inputs that a formula gives, and the outputs that lead to no device or plant. The
    # ``Device`` of each only says how often it is computed.
    computed: dict[str, Device] = field(default_factory=dict)
    # The lowest and highest raw value of each signal on a channel of whole numbers.
    codes: dict[str, tuple[int, int]] = field(default_factory=dict)
    # For each loop with a controller, what makes a fresh one.
    controllers: dict[str, Callable[[], Controller]] = field(default_factory=dict)
    # The equations of each nonlinear plant, and where it rests.
    nonlinear: dict[str, NonlinearPlant | FmuPlant] = field(default_factory=dict)
    # Changes by tick, in order of time.
    schedule: list[tuple[int, list[Change]]] = field(default_factory=list)
    sequences: dict[str, Plan] = field(default_factory=dict)
    faults: list[FaultTable] = field(default_factory=list)
    alarms: dict[str, AlarmTable] = field(default_factory=dict)
    notify: NotifyTable = field(default_factory=NotifyTable)
    soak: SoakTable = field(default_factory=SoakTable)

    @property
    def folder(self) -> Path:
        """Where the paths in the file count from."""
        return self.path.parent

    def ticks(self, seconds: float) -> int:
        return count_ticks(seconds, self.period)

    def signal(self, name: str) -> InputTable | OutputTable:
        return self.inputs[name] if name in self.inputs else self.outputs[name]

    def device_of(self, signal: str) -> Device:
        return self.computed.get(signal) or self.devices[self.signal(signal).device or PLANTS]

    def loop_period(self, loop: str) -> float:
        return (self.loops.get(loop) or self.coupled[loop]).period or self.period

    @cached_property
    def graph(self) -> SignalGraph:
        """Ask for it only once the tables are complete."""
        tables = self.inputs, self.outputs, self.loops, self.plants
        return SignalGraph(*tables, self.formulas, self.coupled)

    def columns(self) -> list[str]:
        return column_names(self)

    def units(self) -> dict[str, str]:
        return column_units(self)
