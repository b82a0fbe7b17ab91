"""One loop to be designed, and how a controller for it is tried out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from looprig.design.analysis import LoopAnalysis
from looprig.design.polynomial import RstPolynomials
from looprig.design.resting import resting_measurement, resting_output
from looprig.design.sampled import SampledPlant, sampled_plant, with_controller
from looprig.design.specification import Specification
from looprig.errors import InputError
from looprig.lti.transfer import DiscreteTransferFunction
from looprig.rig.controllers import CONTROLLERS, Pid
from looprig.rig.model import Rig
from looprig.rig.problems import choose
from looprig.rig.table import MAX_ORDER, plain_value

ControllerKeys = dict[str, Any]


@dataclass(frozen=True)
class Design:
    """``controller`` is the rig file's table, and ``analysis`` is of the rig with that table."""

    controller: ControllerKeys
    analysis: LoopAnalysis

    @property
    def loop(self) -> str:
        return self.analysis.name

    @property
    def operating_point(self) -> dict[str, float]:
        """The loop's, from those of the plants."""
        rig, name = self.analysis.rig, self.loop
        return {"measurement": resting_measurement(rig, name), "output": resting_output(rig, name)}

    @property
    def edits(self) -> dict[tuple[str, ...], Any]:
        """What ``looprig.rig.edit.edit_rig`` needs to put the design into the rig file."""
        edits: dict[tuple[str, ...], Any] = {("loops", self.loop, "controller"): self.controller}
        if self.operating_point != self.analysis.rig.loops[self.loop].operating_point.model_dump():
            edits["loops", self.loop, "operating_point"] = self.operating_point
        return edits


@dataclass(frozen=True)
class Problem:
    rig: Rig
    loop: str
    wanted: Specification

    @cached_property
    def plant(self) -> SampledPlant:
        return sampled_plant(self.rig, self.loop)

    @property
    def present_pid(self) -> Pid:
        """The loop's PID, or a plain one. A new PID keeps its weights, forms and filter."""
        present = self.rig.loops[self.loop].controller
        return present if isinstance(present, Pid) else Pid(type="pid", kp=1)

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
        return Design(keys, LoopAnalysis(with_controller(self.rig, self.loop, table), self.loop))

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
