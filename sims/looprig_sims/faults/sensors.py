"""Faults between a plant and the samples of its device."""

import math
from collections.abc import Callable, Sequence

from looprig.sim_interface import DeviceError, Driver, Scale
from looprig_sims.device import Wrapped
from looprig_sims.faults.episodes import Episodes

# A stuck sensor shows no spike or drift, and a lost sample shows nothing at all.
_ORDER = {"stuck": 1, "nan": 2, "dropout": 3}


class SensorFault:
    def __init__(self, episodes: Episodes) -> None:
        self.kind = episodes.fault.kind
        self._episodes = episodes
        self._fault = episodes.fault
        # Sampling can fold hum down to a constant, whose size then depends on this phase.
        self._phase = episodes.chance.random()
        self._last = math.nan

    def apply(self, value: float, tick: int) -> float:
        episodes, fault, kind = self._episodes, self._fault, self.kind
        if not episodes.strikes(tick):
            self._last = value
            return value
        if kind == "spike":
            return value + fault.size
        if kind == "drift":
            return value + fault.rate * max(0, tick - episodes.start) * episodes.period
        if kind == "hum":
            turns = fault.frequency * episodes.period * tick + self._phase
            return value + fault.size * math.sin(math.tau * (turns % 1.0))
        if kind == "stuck":
            if math.isnan(self._last):
                self._last = value
            return self._last if fault.value is None else fault.value
        return math.nan


class FaultySensor:
    """Its faults act on the measured value, and its converter comes after them."""

    def __init__(self, position: int, episodes: list[Episodes], scale: Scale | None) -> None:
        self.position = position
        self.faults = sorted(map(SensorFault, episodes), key=lambda f: _ORDER.get(f.kind, 0))
        self.scale = scale


class FaultySensors(Wrapped):
    """The inner driver gives the samples of these sensors in their own unit."""

    def __init__(self, inner: Driver, sensors: list[FaultySensor]) -> None:
        super().__init__(inner)
        self._sensors = sensors

    def read(self, tick: int) -> Sequence[float]:
        samples = list(self.inner.read(tick))
        # An input that is not listed is bad for a reason that the engine names.
        reasons: dict[int, str] = {}
        self.input_problems = reasons
        for sensor in self._sensors:
            value = samples[sensor.position]
            for fault in sensor.faults:
                before, value = value, fault.apply(value, tick)
                if math.isnan(value) and not math.isnan(before) and fault.kind == "dropout":
                    reasons[sensor.position] = "no sample arrived (a simulated dropout)"
            samples[sensor.position] = value if sensor.scale is None else sensor.scale.to_raw(value)
        return samples


class Disconnecting(Wrapped):
    """While it is away, the plants go on with the last outputs that arrived."""

    def __init__(self, inner: Driver, episodes: list[Episodes], now: Callable[[], int]) -> None:
        super().__init__(inner)
        self._episodes = episodes
        self._now = now
        self._lost_tick = -1

    def read(self, tick: int) -> Sequence[float]:
        samples = self.inner.read(tick)
        self.input_problems = self.inner.input_problems
        self._require_connection(tick)
        return samples

    def write(self, values: Sequence[float]) -> None:
        self._require_connection(self._now())
        self.inner.write(values)

    def _require_connection(self, tick: int) -> None:
        for episodes in self._episodes:
            if episodes.strikes(tick):
                self._lost_tick = tick
        if self._lost_tick == tick:
            raise DeviceError("no answer (a simulated disconnect)")
