"""The plant as a loop's controller sees it: hold, delays, inner loops and filters included."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from looprig.analysis.model.hidden_modes import reduced
from looprig.analysis.model.lifting import LoopModel, lift
from looprig.analysis.model.linearising.branches import LinearRig, linearised
from looprig.analysis.model.poles import Poles, find_poles
from looprig.analysis.model.recursion import Recursion
from looprig.analysis.model.sweep import Response, same_frequency
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Complexes
from looprig.lti.roots import expand, roots_in_z, snap_to, without_common
from looprig.lti.transfer import DiscreteTransferFunction, from_factors
from looprig.rig.model import Rig
from looprig.rig.tables.types.base import ControllerType

_MOST_ROOTS = 300
_ROUNDING = 1e-12
_AT_ORIGIN = 1e-10


@dataclass(frozen=True)
class SampledPlant:
    model: LoopModel

    @property
    def period(self) -> float:
        return self.model.hyperperiod / self.model.count

    @cached_property
    def system(self) -> Recursion:
        count = self.model.count
        return self.model.loop.between(range(count), range(count, 2 * count))

    @cached_property
    def poles(self) -> Poles:
        return find_poles(self.system)

    @cached_property
    def exponents(self) -> Complexes:
        """ln z of the poles for each period of the loop, exactly 0 for an integrator."""
        values = snap_to(1.0, self.poles.values)
        return np.asarray(np.log(values[abs(values) > _AT_ORIGIN]) / self.model.count)

    @cached_property
    def response(self) -> Response:
        """From the command to the filtered measurement, at z = exp(s)."""
        return same_frequency(self.system)

    @cached_property
    def true_response(self) -> Response:
        """From a load on the actuator to the plants' true output."""
        count = self.model.count
        system = reduced(self.model.system.between([count + 1], [2 * count]))
        return lambda s: system.response(s * count)[:, 0, 0]

    @cached_property
    def transfer_function(self) -> DiscreteTransferFunction:
        """Raises ``NotAnalysableError`` where there is none of a useful order."""
        if self.model.count > 1:
            raise NotAnalysableError(
                "a part of the loop runs more slowly than its controller, so the plant has no "
                f'transfer function in z; give the loop period = "{self.model.hyperperiod:g} s"'
            )
        too_long = NotAnalysableError(
            "a long filter, or a long delay within another loop, gives the plant an order above "
            f"{_MOST_ROOTS}; lengthen the period, or use pid, lead or lag"
        )
        if not self.poles.complete:
            raise too_long
        poles = np.exp(self.exponents)
        poles[abs(poles.imag) < 1e-15] = poles[abs(poles.imag) < 1e-15].real
        # Before it is compacted, the system gives exact zeros during the delay.
        system = self.model.system.between([0], [1])
        pulse = system.simulate(np.eye(system.depth + len(poles) + 2, 1))[:, 0]
        delay = int(np.flatnonzero(pulse).min(initial=len(pulse) - 1))
        pulse, a = pulse[delay:], expand(poles)
        b = np.convolve(pulse, a)[: len(pulse)]
        noise = _ROUNDING * np.convolve(abs(pulse), abs(a))[: len(pulse)]
        b = b[: 1 + np.flatnonzero(abs(b) > noise).max(initial=0)]
        if len(b) > _MOST_ROOTS:
            raise too_long
        # A first sample that is only a trace of the pulse would make a zero near infinity.
        late = int(np.flatnonzero(abs(b) >= _AT_ORIGIN * abs(b).max())[0])
        zeros, poles = without_common(snap_to(1.0, roots_in_z(b[late:])), poles, 1e-7)
        return from_factors(zeros, poles, b[late], delay + late, self.period)


def with_controller(rig: Rig, name: str, controller: ControllerType | None) -> Rig:
    """For analysis only: the rig's ready-made controllers stay as they were."""
    rig = linearised(rig, name)
    if isinstance(rig, LinearRig):
        rig = replace(rig, branch=replace(rig.branch, gains={}))
    loop = rig.loops[name].model_copy(update={"controller": controller})
    return replace(rig, loops={**rig.loops, name: loop})


def sampled_plant(rig: Rig, name: str) -> SampledPlant:
    return SampledPlant(lift(with_controller(rig, name, None), name))
