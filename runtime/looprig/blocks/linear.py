"""Difference-equation and RST controllers."""

from collections.abc import Sequence

from looprig.blocks.controller import Controller, fade_factor
from looprig.blocks.delays import Taps
from looprig.blocks.forms import Realisation
from looprig.blocks.plans import RealisationPlan


class LinearController(Controller):
    """A realisation that acts on the error. ``lti.realisation`` makes its plan."""

    def __init__(self, plan: RealisationPlan, period: float, fade: float | None = None) -> None:
        super().__init__()
        self._realisation = Realisation(plan)
        self._replayable = plan.replayable
        self._fade = fade_factor(period, fade)
        self._offset = 0.0
        self._demand = 0.0

    def start(self, measurement: float, output: float) -> None:
        self._realisation.rest(self._resting_input(measurement, measurement), output)
        self._offset = 0.0

    def transfer(self, setpoint: float, measurements: list[float], output: float) -> None:
        latest = measurements[-1]
        if not self._replayable or len(measurements) == 1:
            self._offset = output - self._replay(setpoint, [latest], output)
            return
        # The past samples give a derivative its slope, so that it does not kick in afterwards.
        # The first output is still the one that it would give from rest.
        first = output
        if self._realisation.integrating:
            first = self._replay(setpoint, [latest, latest], output)
            output -= self._replay(setpoint, measurements, output) - first
        self._offset = first - self._replay(setpoint, measurements, output)
        self._replay(setpoint, measurements[:-1], output)

    def update(self, setpoint: float, measurement: float, periods: float) -> float:
        self._demand = self._realisation.step(self._input(setpoint, measurement)) + self._offset
        self._offset *= self._fade
        return self._demand

    def track(self, applied: float) -> None:
        self._realisation.correct(applied - self._demand)

    def _replay(self, setpoint: float, measurements: list[float], output: float) -> float:
        """Rest on the first measurement, and run over the others. Returns the last output."""
        output = self._realisation.rest(self._resting_input(setpoint, measurements[0]), output)
        for measurement in measurements[1:]:
            output = self._realisation.step(self._input(setpoint, measurement))
        return output

    def _input(self, setpoint: float, measurement: float) -> float:
        return setpoint - measurement

    def _resting_input(self, setpoint: float, measurement: float) -> float:
        return setpoint - measurement


class RstController(LinearController):
    """R·u = T·setpoint − S·measurement, where the plan realises 1/R."""

    def __init__(
        self,
        plan: RealisationPlan,
        s: Sequence[float],
        t: Sequence[float],
        period: float,
        fade: float | None = None,
    ) -> None:
        super().__init__(plan, period, fade)
        self._setpoints = Taps(t)
        self._measurements = Taps(s)

    def _input(self, setpoint: float, measurement: float) -> float:
        self._setpoints.push(setpoint)
        self._measurements.push(measurement)
        return self._setpoints.total() - self._measurements.total()

    def _resting_input(self, setpoint: float, measurement: float) -> float:
        self._setpoints.fill(setpoint)
        self._measurements.fill(measurement)
        return self._setpoints.total() - self._measurements.total()
