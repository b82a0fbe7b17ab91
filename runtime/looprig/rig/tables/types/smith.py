"""The Smith predictor."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from looprig.blocks.controllers.base import Controller
from looprig.blocks.controllers.pid import PID
from looprig.blocks.controllers.smith import Model, SmithPredictor
from looprig.lti.arrays import Floats
from looprig.lti.roots import add
from looprig.lti.statespace import hold_exactly
from looprig.rig.tables.base import MAX_DELAY_TICKS, Duration, Number, OneOrMore, PositiveDuration
from looprig.rig.tables.types.base import BlockContext, ControllerType, Law


class Smith(ControllerType):
    """A PI controller, and the plant's ``gain``, ``lags`` and ``delay``."""

    type: Literal["smith"]
    kp: Number
    ti: PositiveDuration
    gain: Number
    lags: Annotated[OneOrMore[PositiveDuration], Field(min_length=1, max_length=3)]
    delay: Duration

    @property
    def label(self) -> str:
        return "Smith predictor"

    def factory(self, context: BlockContext) -> Callable[[], Controller]:
        if self.delay > MAX_DELAY_TICKS * context.period:
            raise ValueError(f"its delay is longer than the limit of {MAX_DELAY_TICKS} periods")
        a, b, _ = self._model(context.period)
        pi = partial(PID, self.kp, ti=self.ti, period=context.period, fade=context.fade)
        model = a.tolist(), b.tolist(), self.gain
        return partial(_predictor, pi, model, round(self.delay / context.period))

    def controller_law(self, period: float) -> Law | None:
        """With the PI as N/D and the model as B/A, (D·A + N·B·(1 − z⁻ᵈ))·u = N·A·(r − y)."""
        a, b, c = self._model(period)
        bottom = np.poly(a)
        top = np.poly(a - np.outer(b, c)) - bottom
        pi = self.kp * np.array([1 + period / self.ti, -1.0])
        ahead = np.convolve(pi, top)
        delayed = np.pad(ahead, (round(self.delay / period), 0))
        shared = add(add(np.convolve([1.0, -1.0], bottom), ahead), -delayed)
        return Law([(1.0, -1.0, [(np.convolve(pi, bottom).tolist(), shared.tolist())])])

    def integrates(self, period: float) -> bool:
        return bool(self.kp)

    def _model(self, period: float) -> tuple[Floats, Floats, Floats]:
        """The lags in series, each with a gain of 1, behind a zero-order hold."""
        rates = 1 / np.array(self.lags)
        unit = np.eye(len(rates))
        a, b = hold_exactly(
            np.diag(-rates) + np.diag(rates[1:], -1), unit[:, :1] * rates[0], period
        )
        return a, b[:, 0], self.gain * unit[-1]


def _predictor(pi: Callable[[], PID], model: Model, delay: int) -> Controller:
    return SmithPredictor(pi(), model, delay)
