"""One loop to be designed, and how a controller for it is tried out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from looprig.analysis.loop import LoopAnalysis
from looprig.analysis.model.resting import resting_measurement, resting_output
from looprig.analysis.model.sampled import SampledPlant, sampled_plant, with_controller
from looprig.design.polynomial import RstPolynomials
from looprig.design.specification import Specification
from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.transfer import DiscreteTransferFunction
from looprig.rig.model import Rig
from looprig.rig.tables.base import MAX_ORDER, plain_value
from looprig.rig.tables.problems import choose
from looprig.rig.tables.types.catalogue import CONTROLLERS
from looprig.rig.tables.types.pid import Pid
from looprig.rig.tables.types.smoothing import Exponential

ControllerKeys = dict[str, Any]
# At frequencies in rad/s: the likeliest ratio of the true plant's response to the model's, and
# the standard deviation of that ratio in any one direction of the complex plane.
ModelError = Callable[[Floats], tuple[Complexes, Floats]]


def rounded(number: float, digits: int = 6) -> float:
    """To so many significant digits, for a rig file. Adding 0.0 turns −0.0 into 0.0."""
    return float(f"{number:.{digits}g}") + 0.0


@dataclass(frozen=True)
class Design:
    """``controller`` is the rig file's table, and ``analysis`` is of the rig with that table.

    ``filters`` is the new list of the loop's input, or None where that stays as it is. ``rule``
    names the rule that made a PID, and ``remarks`` say what was done otherwise than asked.
    ``worst_sensitivity`` is the highest peak that an identified model's uncertainty allows.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> result = design.design_pid(rig)
    >>> result.loop, result.rule, result.analysis.stable
    ('c', 'simc', True)
    """

    controller: ControllerKeys
    analysis: LoopAnalysis
    filters: list[dict[str, Any]] | None = None
    rule: str | None = None
    remarks: tuple[str, ...] = ()
    worst_sensitivity: float | None = None

    @property
    def loop(self) -> str:
        return self.analysis.name

    @property
    def operating_point(self) -> dict[str, float]:
        """The loop's, from those of the plants."""
        rig, name = self.analysis.rig, self.loop
        return {"measurement": resting_measurement(rig, name), "output": resting_output(rig, name)}

    def with_keys(self, **keys: Any) -> "Design":
        """With these keys changed in the controller's table."""
        trial = Problem(self.analysis.rig, self.loop, Specification()).trial(self.controller | keys)
        return replace(self, controller=trial.controller, analysis=trial.analysis)

    @property
    def edits(self) -> dict[tuple[str, ...], Any]:
        """What ``looprig.rig.edit.edit_rig`` needs to put the design into the rig file."""
        edits: dict[tuple[str, ...], Any] = {("loops", self.loop, "controller"): self.controller}
        if self.operating_point != self.analysis.rig.loops[self.loop].operating_point.model_dump():
            edits["loops", self.loop, "operating_point"] = self.operating_point
        if self.filters is not None:
            edits["inputs", self.analysis.rig.graph.measured(self.loop), "filters"] = self.filters
        return edits


@dataclass(frozen=True)
class Problem:
    """``writing`` says that the result is to go into the rig file, so that it must be robust."""

    rig: Rig
    loop: str
    wanted: Specification
    writing: bool = False
    model_error: ModelError | None = None
    # Stands in for the span of an output that has no limits.
    span: float = math.inf
    # Forbids a further filter on the input.
    keeps_filters: bool = False
    # The input's filters, once the design has added one to them.
    filters: list[dict[str, Any]] | None = None

    @cached_property
    def plant(self) -> SampledPlant:
        return sampled_plant(self.rig, self.loop)

    @property
    def present_pid(self) -> Pid:
        """The loop's PID, or a plain one. A new PID keeps its weights, forms and filter."""
        present = self.rig.loops[self.loop].controller
        return present if isinstance(present, Pid) else Pid(type="pid", kp=1)

    def with_pid(self, **keys: Any) -> "Problem":
        """With these keys changed in the loop's PID. None removes a key."""
        written = self.present_pid.as_written() | keys
        table = Pid(**{key: value for key, value in written.items() if value is not None})
        return replace(self, rig=with_controller(self.rig, self.loop, table))

    def with_input_filter(self, tau: float) -> "Problem":
        """With an exponential filter behind those that the loop's input has."""
        name = self.rig.graph.measured(self.loop)
        added = Exponential(type="exponential", tau=rounded(tau, 4))
        filters = [*self.rig.inputs[name].filters, added]
        source = self.rig.inputs[name].model_copy(update={"filters": filters})
        rig = replace(self.rig, inputs={**self.rig.inputs, name: source})
        written = [{"type": table.type} | table.as_written() for table in filters]
        return replace(self, rig=rig, filters=written)

    def trial(
        self, controller: ControllerKeys | DiscreteTransferFunction | RstPolynomials
    ) -> Design:
        """Reads the table as a rig file's would be read, so that what is judged is what runs."""
        keys = controller if isinstance(controller, dict) else self._keys(controller)
        try:
            table = choose(CONTROLLERS, keys)
        except ValidationError:
            raise InputError(
                f"the controller would overflow, or be of an order above {MAX_ORDER}; "
                "lengthen the loop's period, or use pid"
            ) from None
        analysis = LoopAnalysis(with_controller(self.rig, self.loop, table), self.loop)
        return Design(keys, analysis, self.filters)

    def _keys(self, controller: DiscreteTransferFunction | RstPolynomials) -> ControllerKeys:
        keys: ControllerKeys
        if isinstance(controller, RstPolynomials):
            keys = {"type": "rst", **{name: getattr(controller, name).tolist() for name in "rst"}}
        elif controller.equation.factored:
            zeros, poles = (plain_value(roots.tolist()) for roots in controller.roots_in_z())
            keys = {"type": "difference", "zeros": zeros, "poles": poles, "gain": controller.gain}
        else:
            keys = {"type": "difference", "b": controller.b.tolist(), "a": controller.a.tolist()}
        return {**keys, "period": self.rig.loop_period(self.loop)}
