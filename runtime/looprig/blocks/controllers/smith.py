"""The Smith predictor, which hides a long delay from a PI controller."""

import math
from collections import deque

from looprig.blocks.controllers.base import Controller
from looprig.blocks.controllers.pid import PID

# a, b and the gain. At rest, each state of the model equals its input.
Model = tuple[list[list[float]], list[float], float]


class SmithPredictor(Controller):
    """The PI sees the measurement plus what the model says is still on its way.

    The model is x' = a·x + b·u without the delay, and its output is the gain times its last state.
    It is driven by what was applied, and not by the demand. So the prediction stays right in
    saturation, in manual and through a trip.
    """

    def __init__(self, pi: PID, model: Model, delay: int) -> None:
        """``delay`` is in periods."""
        super().__init__()
        self._pi = pi
        self._a, self._b, self._gain = model
        self._delay = delay
        # Empty until the first output is known.
        self._state: list[float] = []
        # The values of the last state that the delay still hides, the oldest first, and the
        # value that has come through it.
        self._hidden: deque[float] = deque()
        self._arrived = 0.0
        # The output of the last period, or NaN if the model has been through that period.
        self._applied = math.nan
        # Whether a loop tells it what the output does while it is not in control.
        self._in_loop = False
        self._set_gains(pi.instant_gain, pi.tuning.ki * pi.period)

    def limit(self, low: float, high: float) -> None:
        super().limit(low, high)
        self._pi.guard = self.guard
        self._pi.limit(low, high)

    def coast(self, applied: float, periods: float) -> None:
        self._in_loop = True
        if self._state:
            self._advance(applied, periods)
        else:
            self._come_to_rest(applied)

    def inherit(self, old: Controller) -> None:
        if isinstance(old, SmithPredictor) and old._state:
            # Where the numbers of lags differ, the last ones correspond.
            self._state = ([old._state[0]] * len(self._b) + old._state)[-len(self._b) :]
            self._hidden, self._arrived = old._hidden, old._arrived

    def start(self, measurement: float, output: float) -> None:
        self._come_to_rest(output)
        self._pi.start(measurement, output)

    def transfer(self, setpoint: float, measurements: list[float], output: float) -> None:
        if not self._in_loop:
            self._come_to_rest(output)
        self._pi.transfer(setpoint, [measurements[-1] + self._on_its_way()], output)

    def resume(self, setpoint: float, measurement: float) -> None:
        self._pi.resume(setpoint, measurement + self._on_its_way())

    def succeed(self, old: Controller, setpoint: float, measurement: float, limit: float) -> None:
        self._pi.succeed(old, setpoint, measurement + self._on_its_way(), limit)

    def update(self, setpoint: float, measurement: float, periods: float) -> float:
        if not math.isnan(self._applied):
            self._advance(self._applied, periods)
        self._applied = self._pi.update(setpoint, measurement + self._on_its_way(), periods)
        return self._applied

    def saturate(
        self, side: int, demand: float, applied: float, error: float, setpoint_move: float
    ) -> None:
        self.saturation = side
        self._applied = applied
        self._pi.saturate(side, demand, applied, error - self._on_its_way(), setpoint_move)

    def desaturate(self) -> None:
        self.saturation = 0
        self._pi.desaturate()

    def track(self, applied: float) -> None:
        self._pi.track(applied)

    def settle(self, setpoint: float, measurement: float) -> float:
        return self._pi.settle(setpoint, measurement)

    def steady_demand(self, setpoint: float, measurement: float) -> float:
        return self._pi.steady_demand(setpoint, measurement)

    def _on_its_way(self) -> float:
        return self._gain * self._state[-1] - self._gain * self._arrived

    def _come_to_rest(self, output: float) -> None:
        self._state = [output] * len(self._b)
        self._hidden.clear()
        self._arrived = output
        self._applied = math.nan

    def _advance(self, applied: float, periods: float) -> None:
        for _ in range(max(1, round(periods))):
            state = self._state
            self._state = [_dot(row, state) + self._b[i] * applied for i, row in enumerate(self._a)]
            self._hidden.append(self._state[-1])
            while len(self._hidden) > self._delay:
                self._arrived = self._hidden.popleft()
        self._applied = math.nan


def _dot(weights: list[float], values: list[float]) -> float:
    total = 0.0
    for position, weight in enumerate(weights):
        total += weight * values[position]
    return total
