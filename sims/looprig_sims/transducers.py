"""Sensors and actuators: between the plants' cells and a device's raw values."""

import math
from collections.abc import Callable
from typing import Final

from looprig.blocks.scale import Scale
from looprig.errors import RunError
from looprig_sims.stages import StageRunner

_DIVERGED: Final = 1e100


class Noise:
    """Gaussian noise by the Box-Muller method, which makes two values from two uniform ones."""

    def __init__(self, uniform: Callable[[], float], deviation: float) -> None:
        self._uniform = uniform
        self._deviation = deviation
        self._spare = math.nan

    def draw(self) -> float:
        value, self._spare = self._spare, math.nan
        if math.isnan(value):
            angle = self._uniform() * math.tau
            radius = math.sqrt(-2.0 * math.log(1.0 - self._uniform()))
            value, self._spare = math.cos(angle) * radius, math.sin(angle) * radius
        return value * self._deviation


class Sensor:
    def __init__(self, name: str, cell: int, noises: list[Noise], scale: Scale | None) -> None:
        self.name = name
        self.cell = cell
        self.noises = noises
        self.scale = scale


class Actuator:
    """With a ``step``, raw values are whole steps that add up."""

    def __init__(self, cell: int, scale: Scale | None, step: float) -> None:
        self.cell = cell
        self.scale = scale
        self.step = step


class Transducers:
    """Those of one device."""

    def __init__(
        self, runner: StageRunner, period: float, sensors: list[Sensor], actuators: list[Actuator]
    ) -> None:
        self._runner = runner
        self._cells = runner.cells
        self._period = period
        self._sensors = sensors
        self._actuators = actuators
        self._samples = [0.0] * len(sensors)

    def read(self, tick: int) -> list[float]:
        """The next call overwrites the list that it returns."""
        self._runner.advance_to(tick)
        samples = self._samples
        position = 0
        for sensor in self._sensors:
            value = self._cells[sensor.cell]
            if not abs(value) < _DIVERGED:
                raise RunError(
                    f"the plant behind {sensor.name} diverged at t = {tick * self._period:g} s; "
                    "`looprig check` tells whether its loop is stable"
                )
            for noise in sensor.noises:
                value += noise.draw()
            if sensor.scale is not None:
                value = sensor.scale.to_raw(value)
            samples[position] = value
            position += 1  # noqa: SIM113 - enumerate costs a twentieth of the tick
        return samples

    def write(self, values: list[float]) -> None:
        position = 0
        for actuator in self._actuators:
            value = values[position]
            position += 1  # noqa: SIM113
            if actuator.step != 0.0:
                value = self._cells[actuator.cell] + value * actuator.step
            elif actuator.scale is not None:
                value = actuator.scale.from_raw(value)
            self._cells[actuator.cell] = value
