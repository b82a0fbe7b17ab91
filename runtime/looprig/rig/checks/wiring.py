"""Reads the devices and their signals, whose tables mix our keys with a driver's."""

import copy
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from pydantic import PlainValidator

from looprig.choices import fold_case, suggest
from looprig.engine.devices.driver import Channel, DeviceSetup, Driver
from looprig.errors import describe_crash
from looprig.rig.build.scaling import raw_safe_of
from looprig.rig.model import PLANTS, Device, Rig
from looprig.rig.plugins import SIMULATED, find_driver
from looprig.rig.tables.base import Table
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.signals import DeviceTable, InputTable, OutputTable, SignalTable

_Signal = TypeVar("_Signal", bound=SignalTable)
_STALE_AFTER_PERIODS = 3
# These came after 0.1.0, so a driver that has a key of the same name keeps it for itself.
_LATER_KEYS = {"pause", "wait", "invalid", "write", "read_back", "formula", "permit", "convert"}


def _text_or_number(value: Any) -> Any:
    if type(value) not in (str, int):
        raise ValueError("expected text or a whole number")
    return value


class AnyChannel(Table):
    channel: Annotated[Any, PlainValidator(_text_or_number)] = None


@dataclass
class _Draft:
    table: DeviceTable
    driver: type[Driver] | None
    options: Table | None
    inputs: dict[str, Table] = field(default_factory=dict)
    outputs: dict[str, Table] = field(default_factory=dict)


class Wiring:
    """Fills a rig's ``inputs``, ``outputs`` and ``codes``, and then its ``devices``."""

    def __init__(self, rig: Rig, problems: Problems, devices: dict[str, Any]) -> None:
        self._rig = rig
        self._problems = problems
        self._declared = list(devices)
        self._drafts = {PLANTS: _Draft(DeviceTable(driver=SIMULATED), None, None)}
        for name, data in devices.items():
            self._read_device(name, data)

    def read_signals(self, inputs: dict[str, Any], outputs: dict[str, Any]) -> None:
        for name, data in inputs.items():
            if signal := self._read_signal(InputTable, "inputs", name, data):
                self._rig.inputs[name] = signal
        for name, data in outputs.items():
            if output := self._read_signal(OutputTable, "outputs", name, data):
                self._rig.outputs[name] = output

    def periods(self) -> dict[str, float]:
        return {name: d.table.period or self._rig.period for name, d in self._drafts.items()}

    def connect(self) -> None:
        """Make each device, and let its driver judge the setup as a whole."""
        rig = self._rig
        for name in rig.computed:
            self._drafts[PLANTS].inputs.pop(name, None)
            self._drafts[PLANTS].outputs.pop(name, None)
        for name, draft in self._drafts.items():
            if name == PLANTS and not draft.inputs and not draft.outputs:
                continue
            table = draft.table
            period = table.period or rig.period
            setup = DeviceSetup(
                name=name,
                options=draft.options,
                inputs=tuple(Channel(*pair) for pair in draft.inputs.items()),
                outputs=tuple(self._output_channel(*pair) for pair in draft.outputs.items()),
                period=period,
                timeout=table.timeout,
                max_age=table.max_age or _STALE_AFTER_PERIODS * period + table.timeout,
                pause=table.pause,
                folder=rig.folder.absolute(),
            )
            rig.devices[name] = Device(draft.driver, setup, table.io == "background", table.wait)
            if draft.driver is not None and draft.options is not None:
                self._try_driver(draft.driver, setup)

    def _output_channel(self, name: str, options: Table) -> Channel:
        table = self._rig.outputs[name]
        return Channel(
            name,
            options,
            safe=raw_safe_of(self._rig, name),
            incremental=bool(table.incremental),
            read_back=table.read_back and table.initial is None,
            write_on_change=table.write == "changed",
        )

    def _try_driver(self, driver: type[Driver], setup: DeviceSetup) -> None:
        key = f"devices.{setup.name}"
        try:
            driver(copy.deepcopy(setup))
        except ValueError as error:
            self._problems.add(key, str(error))
        except (Exception, SystemExit) as error:
            self._problems.add(key, f"its driver raised {describe_crash(error)}")

    def _note_codes(self, driver: type[Driver], options: Table, name: str, key: str) -> None:
        try:
            if codes := driver.codes(options):
                self._rig.codes[name] = codes
        except Exception as error:
            self._problems.add(key, f"its driver raised {describe_crash(error)}")

    def _with_invalid_as_read(
        self, signal: _Signal, driver: type[Driver], options: Table, key: str
    ) -> _Signal:
        if not isinstance(signal, InputTable) or self._problems.mentions(key):
            return signal
        readings: set[float] = set()
        for code in signal.invalid:
            found = driver.readings_of(options, code)
            if not found:
                remedy = "give the raw value that the device sends, before any scaling"
                self._problems.add(
                    f"{key}.invalid", f"the channel cannot read {code:.12g}; {remedy}"
                )
            readings.update(found)
        return signal.model_copy(update={"invalid": sorted(readings)}) if readings else signal

    def _read_device(self, name: str, data: Any) -> None:
        key = f"devices.{name}"
        ours = self._problems.parse(DeviceTable, _ours(data, DeviceTable, None), key)
        if ours is None:
            return
        with self._problems.at(f"{key}.driver"):
            simulated = fold_case(ours.driver) == SIMULATED
            driver = None if simulated else find_driver(ours.driver, self._rig.folder)
            theirs = (driver and driver.Options) or Table
            self._refuse_unknown(data, key, DeviceTable, theirs)
            ours = self._problems.parse(DeviceTable, _ours(data, DeviceTable, theirs), key) or ours
            options = self._problems.parse(theirs, _only(data, theirs), key)
            whole = not self._problems.mentions(key)
            self._drafts[name] = _Draft(ours, driver, options if whole else None)

    def _read_signal(
        self, table: type[_Signal], section: str, name: str, data: Any
    ) -> _Signal | None:
        key = f"{section}.{name}"
        device = data.get("device", PLANTS) if isinstance(data, dict) else None
        draft = self._drafts.get(device) if isinstance(device, str) else None
        theirs = _signal_options(draft.driver if draft else None, section)
        signal = self._problems.parse(table, _ours(data, table, theirs), key)
        if not isinstance(data, dict):
            return None
        if draft is None:
            if isinstance(device, str) and device not in self._declared:
                remedy = suggest(device, self._declared)
                self._problems.add(f"{key}.device", f"there is no device {device!r}; {remedy}")
            return signal
        if device == PLANTS and "channel" in data:
            self._problems.add(f"{key}.device", "is missing; a channel belongs to a device")
            return signal
        self._refuse_unknown(data, key, table, theirs)
        options = self._problems.parse(theirs, _only(data, theirs), key)
        if signal is not None and options is not None:
            (draft.inputs if section == "inputs" else draft.outputs)[name] = options
            if draft.driver is not None:
                self._note_codes(draft.driver, options, name, key)
                signal = self._with_invalid_as_read(signal, draft.driver, options, key)
                if isinstance(signal, OutputTable) and not (signal.range or signal.limits):
                    signal = signal.model_copy(update={"limits": draft.driver.output_limits})
        if self._problems.mentions(key):
            draft.options = None
        return signal

    def _refuse_unknown(self, data: dict[str, Any], key: str, *tables: type[Table]) -> None:
        known = [name for table in tables for name in table.keys()]  # noqa: SIM118
        for name in data:
            if name not in known:
                self._problems.add(f"{key}.{name}", f"unknown key; {suggest(name, known)}")


def _signal_options(driver: type[Driver] | None, section: str) -> type[Table]:
    if driver is None:
        return AnyChannel
    return (driver.InputOptions if section == "inputs" else driver.OutputOptions) or AnyChannel


def _ours(data: Any, table: type[Table], theirs: type[Table] | None) -> Any:
    """The keys of ``table``, less any that the driver defines. ``theirs`` is None until known."""
    if not isinstance(data, dict):
        return data
    kept = _LATER_KEYS if theirs is None else _LATER_KEYS.intersection(theirs.keys())
    return {key: value for key, value in _only(data, table).items() if key not in kept}


def _only(data: Any, table: type[Table]) -> Any:
    if not isinstance(data, dict):
        return data
    return {key: data[key] for key in table.keys() if key in data}  # noqa: SIM118
