"""Reads each device of a rig for a moment, and times it. Nothing is written."""

import math
import statistics
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from looprig.engine.driver import Driver
from looprig.engine.link import patience_for_first_samples
from looprig.errors import DeviceError, RunError, describe_crash
from looprig.live.registry import Claims
from looprig.live.side_by_side import open_each
from looprig.rig.model import Rig
from looprig.rig.scaling import scale_of

_READS = 20
_FEWEST_READS = 3
_READING_S = 2.0
_PAUSE_S = 0.01
# The share of a period that I/O may take, and the least that the tick itself needs.
_LOAD = 0.8
_TICK_S = 1e-4


@dataclass
class DeviceReport:
    """Times are in seconds, and None where nothing could be timed."""

    error: str | None = None
    round_trip: float | None = None
    slowest_round_trip: float | None = None
    shortest_period: float | None = None
    failed_reads: int = 0
    # Its driver takes what has arrived, so a "round trip" is only the time that this takes.
    streams: bool = False


@dataclass(frozen=True)
class InputReport:
    raw: float
    value: float
    unit: str
    problem: str | None


@dataclass
class Report:
    devices: dict[str, DeviceReport] = field(default_factory=dict)
    inputs: dict[str, InputReport] = field(default_factory=dict)
    # Of the base tick: the devices that are read inside it take turns.
    shortest_period: float | None = None

    @property
    def passed(self) -> bool:
        troubled = any(device.error for device in self.devices.values())
        return not troubled and not any(signal.problem for signal in self.inputs.values())


def probe_rig(rig: Rig) -> Report:
    drivers = {name: d.driver(d.setup) for name, d in rig.devices.items() if d.driver}
    report = Report({name: DeviceReport() for name in drivers})
    with Claims() as claims:
        for driver in drivers.values():
            # Opening the port of a live run would reboot its board.
            for resource in driver.claims():
                claims.claim(resource)
            claims.callback(_close, driver)
        failures = open_each(drivers)
        for name, driver in drivers.items():
            try:
                if name in failures:
                    raise failures[name]
                samples = _time_reads(driver, report.devices[name])
            except Exception as error:
                text = str(error) if isinstance(error, OSError) else describe_crash(error)
                report.devices[name].error = text or "no answer"
            else:
                for channel, raw in zip(driver.setup.inputs, samples, strict=True):
                    report.inputs[channel.name] = _judge(rig, channel.name, raw, driver.problem)
    in_tick = [d for name, d in report.devices.items() if not rig.devices[name].background]
    total = sum(device.shortest_period or 0.0 for device in in_tick)
    if total and not any(device.error for device in in_tick):
        report.shortest_period = _round_up(total)
    return report


def _close(driver: Driver) -> None:
    with suppress(Exception):
        driver.close()


def _time_reads(driver: Driver, report: DeviceReport) -> Sequence[float]:
    """Returns the last samples. A device without inputs is timed by reading its outputs back."""
    setup, began = driver.setup, time.monotonic()
    patience = patience_for_first_samples(setup)
    times: list[float] = []
    samples: list[float] = []
    while True:
        started = time.perf_counter()
        try:
            samples = [float(value) for value in driver.read(len(times))]
            answered = bool(samples) or any(map(math.isfinite, driver.read_back()))
            times.append(time.perf_counter() - started)
        except (DeviceError, OSError):
            report.failed_reads += 1
            if report.failed_reads == _FEWEST_READS:
                raise
        elapsed = time.monotonic() - began
        enough = len(times) >= (_READS if elapsed < _READING_S else _FEWEST_READS)
        if enough and (elapsed > patience or all(map(math.isfinite, samples))):
            break
        time.sleep(_PAUSE_S)
    if len(samples) != len(setup.inputs):
        raise RunError(f"its driver read {len(samples)} values for {len(setup.inputs)} inputs")
    report.streams = driver.sample_interval > 0
    if answered:
        report.round_trip, report.slowest_round_trip = statistics.median(times), max(times)
        report.shortest_period = _shortest_period(driver, times)
    return samples


def _shortest_period(driver: Driver, times: list[float]) -> float:
    """Writes cannot be timed. Each output is taken to cost as much as an input does."""
    inputs, outputs = len(driver.setup.inputs), len(driver.setup.outputs)
    reading = sorted(times)[int(0.9 * (len(times) - 1))]
    reads = 1 + max(1.0, outputs / inputs) if inputs and outputs else 1.0
    return _round_up(max((reading * reads + _TICK_S) / _LOAD, driver.sample_interval))


def _round_up(seconds: float) -> float:
    """To two digits."""
    places = 1 - math.floor(math.log10(seconds))
    return round(math.ceil(seconds * 10.0**places - 1e-9) / 10.0**places, places)


def _judge(rig: Rig, name: str, raw: float, problem: str) -> InputReport:
    table, scale = rig.inputs[name], scale_of(rig, name, simulated=False)
    value = raw if scale is None else scale.from_raw(raw)
    if not math.isfinite(value):
        return InputReport(raw, value, table.unit, problem or "the sample is not a finite number")
    if table.valid and not table.valid[0] <= value <= table.valid[1]:
        outside = f"outside valid = [{table.valid[0]:g}, {table.valid[1]:g}]"
        return InputReport(raw, value, table.unit, outside)
    return InputReport(raw, value, table.unit, None)
