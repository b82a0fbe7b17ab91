"""The driver of a simulated device."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from looprig.sim_interface import BACKGROUND_DELAY, DeviceSetup, Driver
from looprig_sims.transducers import Transducers


class SimulatedDevice(Driver):
    def __init__(self, setup: DeviceSetup, transducers: Transducers, resting: list[float]) -> None:
        super().__init__(setup)
        self._resting = resting
        # Bound directly, to spare the tick two calls.
        self.read = transducers.read  # type: ignore[method-assign]
        self.write = transducers.write  # type: ignore[method-assign, assignment]

    def read_back(self) -> Sequence[float]:
        return self._resting


class Wrapped(Driver):
    """A simulated device with something changed."""

    def __init__(self, inner: Driver) -> None:
        super().__init__(inner.setup)
        self.inner = inner

    def read(self, tick: int) -> Sequence[float]:
        return self.inner.read(tick)

    def write(self, values: Sequence[float]) -> None:
        self.inner.write(values)

    def read_back(self) -> Sequence[float]:
        return self.inner.read_back()


class Background(Wrapped):
    """Background I/O: samples reach the tick late. The first one stands in until then."""

    def __init__(self, inner: Driver) -> None:
        super().__init__(inner)
        self._samples: deque[Sequence[float]] = deque(maxlen=BACKGROUND_DELAY + 1)

    def read(self, tick: int) -> Sequence[float]:
        self._samples.append(list(self.inner.read(tick)))
        return self._samples[0]


class FedByHardware(Wrapped):
    """A sample is bad while a real input that its plants follow is bad.

    ``sources`` names those inputs for each position, and ``is_bad`` tells their state.
    """

    def __init__(
        self, inner: Driver, sources: Mapping[int, list[str]], is_bad: Callable[[str], bool]
    ) -> None:
        super().__init__(inner)
        self._sources = sources
        self._is_bad = is_bad

    def read(self, tick: int) -> Sequence[float]:
        samples = list(self.inner.read(tick))
        reasons = dict(self.inner.input_problems)
        for position, names in self._sources.items():
            for name in filter(self._is_bad, names):
                samples[position] = math.nan
                reasons[position] = f"its plant follows {name}, which is bad"
        self.input_problems = reasons
        return samples


class Slow(Wrapped):
    """A device that is not read on every tick, so the plants may be behind when it is written."""

    def __init__(self, inner: Driver, catch_up: Callable[[], None]) -> None:
        super().__init__(inner)
        self._catch_up = catch_up

    def write(self, values: Sequence[float]) -> None:
        self._catch_up()
        self.inner.write(values)
