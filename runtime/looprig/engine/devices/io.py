"""One device as the tick sees it."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from looprig.engine.devices.driver import Driver
from looprig.engine.devices.lanes import Job, Lanes
from looprig.engine.devices.reconnecting import ReconnectingDriver
from looprig.engine.inputs import Input
from looprig.engine.journal import TRACE, Fault, Journal
from looprig.engine.outputs import Output
from looprig.engine.stage import Stage
from looprig.errors import DeviceError, WriteRefusedError


class DeviceIO:
    """Reads and writes a driver on the device's own period, and turns its failures into faults.

    The driver must return a list of floats and raise nothing but ``DeviceError``. A
    ``ReconnectingDriver`` makes any driver do so.
    """

    def __init__(
        self,
        journal: Journal,
        driver: Driver,
        every: int,
        inputs: list[Input],
        outputs: list[Output],
    ) -> None:
        self.name: str = driver.setup.name
        self.driver = driver
        self.inputs = inputs
        self.outputs = outputs
        self.fault = Fault(journal, self.name, "reconnect")
        # The outputs whose required safe value has not arrived, and why.
        self.unsafe: dict[str, str] = {}
        self._journal = journal
        self._read = cast("Callable[[int], list[float]]", driver.read)
        self._write: Callable[[Sequence[float]], None] = driver.write
        self._every = every
        self._due = 0
        self._active = True
        self._no_samples = [math.nan] * len(inputs)
        self._samples = self._no_samples
        # What the last call of the driver raised.
        self._error: BaseException | None = None
        self._values = [0.0] * len(outputs)
        self._failed_tick = -1
        self._troubled = False
        self._reconnecting = driver if isinstance(driver, ReconnectingDriver) else None
        if self._reconnecting is not None:
            self._reconnecting.session.required_safe = self._required_safe

    def is_due(self, tick: int) -> bool:
        """Whether the device is read on this tick. Ask once a tick."""
        if self._every > 1:
            self._active = tick >= self._due
            if self._active:
                self._due = tick - tick % self._every + self._every
        return self._active

    def sample(self, tick: int) -> None:
        if self._every == 1 or self.is_due(tick):
            self.fetch(tick)
            self.take_samples(tick)

    def fetch(self, tick: int) -> None:
        """Only talks to the device, so that another thread may do it."""
        try:
            self._samples = self._read(tick)
        except BaseException as error:
            self._samples = self._no_samples
            self._error = error

    def take_samples(self, tick: int) -> None:
        samples = self._samples
        if self._error is not None:
            self.fail(tick, str(self._take_error()))
        position = 0
        for signal in self.inputs:
            if not signal.accept(samples[position]):
                problem = self._problem(tick, position) if math.isnan(samples[position]) else ""
                signal.fault.occur(tick, problem or signal.why_bad())
            elif signal.fault.active:
                signal.fault.clear(tick)
            position += 1  # noqa: SIM113 - enumerate costs a twentieth of the tick

    def actuate(self, tick: int) -> None:
        if self.prepare(tick):
            self.send()
            self.book(tick)

    def prepare(self, tick: int) -> bool:
        """Work out the raw values. False if no write is due."""
        if self._every > 1 and not self._write_is_due():
            if self._reconnecting is not None:
                self._judge_safety(tick, "")
            return False
        values = self._values
        position = 0
        for output in self.outputs:
            values[position] = output.emit(tick)
            position += 1  # noqa: SIM113
        return True

    def send(self) -> None:
        """Only talks to the device, so that another thread may do it."""
        try:
            self._write(self._values)
        except BaseException as error:
            self._error = error

    def book(self, tick: int) -> None:
        if self._error is None:
            if self._troubled:
                self._settle(tick, frozenset(), "")
            return
        error = self._take_error()
        if isinstance(error, WriteRefusedError):
            self._settle(tick, error.positions, str(error))
        else:
            self.fail(tick, str(error))
            self._settle(tick, frozenset(range(len(self._values))), str(error))

    def _take_error(self) -> DeviceError:
        """Any other exception ends the run."""
        error, self._error = self._error, None
        assert error is not None
        if not isinstance(error, DeviceError):
            raise error
        return error

    def fail(self, tick: int, reason: str) -> None:
        """Count a fault of the whole device."""
        if self._failed_tick != tick:
            self.fault.occur(tick, reason)
        self._failed_tick = tick
        self._troubled = True

    def _write_is_due(self) -> bool:
        due = self._active
        for output in self.outputs:
            due = due or output.urgent
            output.urgent = False
        return due

    def _problem(self, tick: int, position: int) -> str:
        if self._failed_tick == tick:
            return self.fault.reason
        reasons = self.driver.input_problems
        return reasons.get(position, "") if reasons else self.driver.problem

    def _settle(self, tick: int, failed: frozenset[int], reason: str) -> None:
        """Book the result of a write in which the outputs at ``failed`` did not arrive."""
        for position, output in enumerate(self.outputs):
            failing = position in failed
            if failing != output.fault.active:
                self._journal.emit(tick, TRACE, {"name": output.name, "write_fails": failing})
            if failing:
                output.revert()
                output.fault.occur(tick, f"the write failed: {reason}")
            elif output.fault.active:
                output.fault.clear(tick)
            output.refresh()
        if self.fault.active and self._failed_tick != tick:
            self.fault.clear(tick)
        self._judge_safety(tick, reason)
        self._troubled = self.fault.active or len(failed) > 0 or len(self.unsafe) > 0

    def _required_safe(self) -> list[int]:
        """The driver asks for these positions, from any thread."""
        return [
            position
            for position, output in enumerate(self.outputs)
            if output.must_be_safe() or output.name in self.unsafe
        ]

    def _judge_safety(self, tick: int, latest_failure: str) -> None:
        """Report each safe value that fails to arrive, and again once the output is in hand."""
        driver = self._reconnecting
        for position, output in enumerate(self.outputs):
            was_unsafe = output.name in self.unsafe
            if not output.must_be_safe() and not was_unsafe:
                continue
            failure = (latest_failure or output.fault.reason) if output.fault.active else ""
            if driver is not None:
                failure = failure or driver.failure(position)
            if not output.must_be_safe():
                arrived = not failure
            elif driver is None:
                arrived = not failure or output.level == output.safe
            else:
                # An incremental output's steps count only while they are still owed.
                stepped = driver.setup.outputs[position].incremental and not output.fault.active
                arrived = driver.has_arrived(position, 0.0 if stepped else output.raw)
            if arrived and was_unsafe:
                del self.unsafe[output.name]
                self._journal.emit(tick, "safe", {"name": output.name})
            elif failure and not arrived and not was_unsafe:
                self.unsafe[output.name] = failure
                self._journal.emit(tick, "unsafe", {"name": output.name, "reason": failure})


class Reading(Stage):
    """Samples, scales and filters the inputs of every device that is due."""

    def __init__(self, devices: list[DeviceIO]) -> None:
        self._devices = devices

    def run(self, tick: int) -> None:
        for device in self._devices:
            device.sample(tick)


class Writing(Stage):
    """Shapes, encodes and writes the outputs of every device that is due."""

    def __init__(self, devices: list[DeviceIO]) -> None:
        self._devices = devices

    def run(self, tick: int) -> None:
        for device in self._devices:
            device.actuate(tick)


class ConcurrentReading(Stage):
    """As ``Reading``, but the devices that have a lane are all asked at once."""

    def __init__(self, devices: list[DeviceIO], lanes: Lanes) -> None:
        self._devices = devices
        self._lanes = lanes

    def run(self, tick: int) -> None:
        lanes = self._lanes
        jobs: list[list[Job]] = [[] for _ in range(lanes.count)]
        due = [device for device in self._devices if device.is_due(tick)]
        for device in due:
            if device.name in lanes.lane_of:
                jobs[lanes.lane_of[device.name]].append(partial(device.fetch, tick))
        lanes.run(jobs)
        for device in due:
            if device.name not in lanes.lane_of:
                device.fetch(tick)
            device.take_samples(tick)


class ConcurrentWriting(Stage):
    """As ``Writing``, but the devices that have a lane are all written at once."""

    def __init__(self, devices: list[DeviceIO], lanes: Lanes) -> None:
        self._in_lanes = [device for device in devices if device.name in lanes.lane_of]
        self._others = [device for device in devices if device.name not in lanes.lane_of]
        self._lanes = lanes

    def run(self, tick: int) -> None:
        lanes = self._lanes
        jobs: list[list[Job]] = [[] for _ in range(lanes.count)]
        due = [device for device in self._in_lanes if device.prepare(tick)]
        for device in due:
            jobs[lanes.lane_of[device.name]].append(device.send)
        lanes.run(jobs)
        for device in due:
            device.book(tick)
        for device in self._others:
            device.actuate(tick)


def device_stages(devices: list[DeviceIO]) -> tuple[Stage, Stage]:
    """The stage that reads and the one that writes. Threads are used only where they save time."""
    drivers = [device.driver for device in devices]
    lanes = Lanes([d for d in drivers if isinstance(d, ReconnectingDriver) and d.lane])
    if lanes.count < 2:
        return Reading(devices), Writing(devices)
    return ConcurrentReading(devices, lanes), ConcurrentWriting(devices, lanes)
