"""Everything that can be said of one loop from the rig's plants."""

import math
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from looprig.analysis.advice import advise, approximations
from looprig.analysis.margins import Margins, find_margins
from looprig.analysis.model.linearising.branches import Branch, LinearRig, linearised
from looprig.analysis.model.poles import modes_as_json
from looprig.analysis.model.sweep import Sweep, sweep_loop
from looprig.analysis.noise import OutputNoise, output_noise, sensor_noise
from looprig.analysis.responses import StepResponse, ramp_error, step_response
from looprig.analysis.stability import judge
from looprig.errors import NotAnalysableError
from looprig.lti.frequencies import Mode
from looprig.rig.model import Rig


class LoopAnalysis:
    """A loop as the engine runs it while no limit acts. Each part is worked out when first used.

    Formulas count with their slopes on ``branch``, which is None for a loop that meets none.
    Raises ``NotAnalysableError`` for a loop without a linear model.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> analysis = design.check_loops(rig).loops["c"]
    >>> analysis.stable, round(analysis.poles[0].time_constant)
    (True, 10)
    """

    def __init__(self, rig: Rig, name: str) -> None:
        self.rig = rig = linearised(rig, name) if rig.loops[name].controller else rig
        self.branch: Branch | None = rig.branch if isinstance(rig, LinearRig) else None
        self.name = name
        self.verdict = judge(rig, name, detailed=True)
        self.stable = self.verdict.stable

    @cached_property
    def other_branches(self) -> list["LoopAnalysis"]:
        """The same loop where its formulas take another way, as across a split range."""
        rig, found = self.rig, []
        for other in rig.others if isinstance(rig, LinearRig) else ():
            if self.branch and not self.branch.gains:
                # A design may have changed the controller and the filters since.
                branch = replace(other.branch, gains={})
                loops = other.loops | {self.name: rig.loops[self.name]}
                other = replace(other, loops=loops, inputs=rig.inputs, branch=branch)
            with suppress(NotAnalysableError):
                found.append(LoopAnalysis(other, self.name))
        return found

    @cached_property
    def poles(self) -> list[Mode]:
        """The closed-loop poles, slowest first. Behind a long delay, only the slowest."""
        return self.verdict.poles.modes(self.verdict.model.hyperperiod)

    @cached_property
    def sweep(self) -> Sweep:
        with np.errstate(all="ignore"):
            return sweep_loop(self.verdict.model, self.verdict.poles)

    @cached_property
    def margins(self) -> Margins:
        with np.errstate(all="ignore"):
            margins = find_margins(self.verdict.model, self.sweep, not self.verdict.poles.unstable)
        if self.verdict.out_of_reach:
            return replace(margins, gain_margin_db=None, delay_margin=None, gain_range=None)
        return margins

    @cached_property
    def step(self) -> StepResponse | None:
        """For a unit step of the setpoint. None if the loop is unstable."""
        return step_response(self.verdict.model, self.verdict.poles) if self.stable else None

    @cached_property
    def load(self) -> StepResponse | None:
        """For a unit step that is added to the actuator."""
        return step_response(self.verdict.model, self.verdict.poles, True) if self.stable else None

    @cached_property
    def steady_state_errors(self) -> dict[str, float] | None:
        """Setpoint minus output, for a unit step, a unit ramp and a unit load."""
        if self.step is None or self.load is None:
            return None
        offset = 1 - self.step.final
        ramp = math.inf if offset else ramp_error(self.verdict.model, self.verdict.poles)
        return {"step": offset, "ramp": ramp, "load": 0.0 - self.load.final}

    @property
    def output_noise(self) -> float | None:
        """The standard deviation that the plants' noise causes in what the loop drives.

        None if the loop is unstable, or too large for this to be worked out.
        """
        return self._noise.deviation

    @cached_property
    def _noise(self) -> OutputNoise:
        if not self.stable:
            return OutputNoise(None)
        return output_noise(self.rig, self.name, self.verdict, sensor_noise(self.rig))

    @cached_property
    def warnings(self) -> list[str]:
        return advise(self)

    @cached_property
    def notes(self) -> list[str]:
        """Where the linear model is only near to what runs."""
        return approximations(self) + ([self._noise.note] if self._noise.note else [])

    def as_json(self) -> dict[str, Any]:
        step, load = self.step, self.load
        return {
            "stable": self.stable,
            **asdict(self.margins),
            "step_peak": step and step.peak,
            "overshoot_percent": step and step.overshoot_percent,
            "settling_time": step and step.settling_time,
            "load_peak": load and load.peak,
            "load_iae": load and (math.inf if load.final else load.iae),
            "steady_state_errors": self.steady_state_errors,
            "output_noise": self.output_noise,
            "poles": modes_as_json(self.poles),
            "period": self.verdict.model.hyperperiod,
            "warnings": self.warnings,
            "notes": self.notes,
            **self._branches_as_json(),
        }

    def _branches_as_json(self) -> dict[str, Any]:
        if self.branch is None:
            return {}
        others = [
            {**other.branch.as_json(), "stable": other.stable, **asdict(other.margins)}
            for other in self.other_branches
            if other.branch
        ]
        return {"branch": self.branch.as_json(), "other_branches": others}
