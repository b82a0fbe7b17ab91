"""The plant as a coupled loop's controller sees it: holds, delays and filters included."""

import math
from functools import cached_property

import numpy as np

from looprig.analysis.model.circuit import coupled_circuit, has_formulas, loops_in_auto
from looprig.analysis.model.compaction import compact
from looprig.analysis.model.lifting import lift_coupled
from looprig.analysis.model.linearising.branches import Branch, LinearRig
from looprig.analysis.model.linearising.steady_state import SteadyState
from looprig.analysis.model.linearising.tangents import as_term
from looprig.analysis.model.poles import GROWS, Poles, poles_of_matrix
from looprig.engine.commands import GAINS
from looprig.errors import NotAnalysableError, TooLargeError
from looprig.formulas import Formula
from looprig.lti.arrays import Floats
from looprig.lti.statespace import Matrices
from looprig.rig.model import Rig

_MOST_STATES = 800
# A mode this near the unit circle, or outside it, must be both moved and seen to be kept.
_LASTING = 1 - 1e-9
_NEGLIGIBLE = 1e-10


class CoupledPlant:
    """From a coupled loop's demands to its measurements, with one step for each of its periods.

    ``curved`` says that a formula in the loop is not linear, and counts with its slope at the
    loop's operating point. Raises ``NotAnalysableError`` where there is no linear model.
    """

    def __init__(self, rig: Rig, name: str) -> None:
        self.name, self.period = name, rig.loop_period(name)
        self.rig, self.curved = _with_linear_formulas(rig, name)
        self.circuit = coupled_circuit(self.rig, name)
        whole = lift_coupled(self.rig, name, self.circuit)
        self.system = compact(whole.between(range(whole.b.shape[1]), range(len(whole.c))))
        if not self.system.c.any():
            raise NotAnalysableError("by the plants' models its outputs do not move its inputs")
        if self.system.memory.sum() > _MOST_STATES:
            raise TooLargeError(
                f"its delays and filters make over {_MOST_STATES} states; lengthen its period"
            )
        self._whole = compact(whole)

    @cached_property
    def matrices(self) -> Matrices:
        """With a state for each sample of delay, and no lasting mode that is hidden."""
        moved = _without_unmoved_modes(self.system.as_matrices())
        return _transposed(_without_unmoved_modes(_transposed(moved)))

    @cached_property
    def out_of_reach(self) -> bool:
        """Whether a plant has a growing mode that the loop cannot move or cannot see."""
        whole = self._whole if self._whole.memory.sum() <= _MOST_STATES else self.system
        grow = [
            abs(np.linalg.eigvals(one.a)) > GROWS for one in (whole.as_matrices(), self.matrices)
        ]
        return bool(grow[0].sum() > grow[1].sum())

    def closed_poles(self, law: Matrices) -> Poles:
        """With this controller from the measurements to the demands."""
        plant = self.matrices
        with np.errstate(all="ignore"):
            a = np.block(
                [[plant.a + plant.b @ law.d @ plant.c, plant.b @ law.c], [law.b @ plant.c, law.a]]
            )
        if not np.isfinite(a).all():
            raise NotAnalysableError("its signals overflow within one period; check the gains")
        return poles_of_matrix(a)


def _with_linear_formulas(rig: Rig, name: str) -> tuple[Rig, bool]:
    """Also whether the slopes would be others at another operating point."""
    graph, automatic = rig.graph, loops_in_auto(rig)
    if not has_formulas(rig, parts := graph.connected(name)):
        return rig, False
    ring = graph.downstream([name], automatic | {name}) & graph.upstream([name], automatic | {name})
    formulas, curved = {}, False
    try:
        state = SteadyState(rig, [loop for loop in rig.loops if loop in parts & automatic])
        with np.errstate(all="ignore"):
            state.settle()
            for part in parts & rig.formulas.keys():
                if term := state.making_term(part):
                    tangent, taken = state.differentiate(term)
                    if part in ring and any(map(math.isnan, tangent.slopes.values())):
                        raise NotAnalysableError(
                            f"the formula of {part} has no slope at the loop's operating_point"
                        )
                    role = "setpoint" if part in rig.loops else "formula"
                    formulas[part] = {role: Formula("", as_term(tangent.slopes))}
                    if part in ring and (written := rig.formulas[part].get(role)):
                        bare, taken = state.differentiate(written.root)
                        curved |= taken.curved or bool(taken.choices)
                        # A limit that acts exactly at the operating point is not kept.
                        formulas[part] = {role: Formula("", as_term(bare.slopes))}
                if part in ring and rig.formulas[part].keys() & set(GAINS):
                    raise NotAnalysableError(f"it acts through {part}, whose gains have formulas")
    except RecursionError:
        raise TooLargeError("its formulas form too long a chain to analyse") from None
    return LinearRig.of(rig, Branch({}, {}, {}, not curved), formulas=formulas), curved


def _transposed(system: Matrices) -> Matrices:
    return Matrices(system.a.T, system.c.T, system.b.T, system.d.T)


def _without_unmoved_modes(system: Matrices) -> Matrices:
    """Drops the lasting modes that no input moves, such as the difference of two integrators."""
    from scipy.linalg import matrix_balance, null_space, schur

    if abs(np.linalg.eigvals(system.a)).max(initial=0) < _LASTING:
        return system
    a, (scale, _) = matrix_balance(system.a, permute=False, separate=True)
    b, c = system.b / scale[:, None], system.c * scale
    # In the ordered Schur form of A', the first coordinates are the lasting modes on their own.
    form, basis, count = schur(
        a.T, sort=lambda real, imaginary: math.hypot(real, imaginary) >= _LASTING
    )
    lasting, change = basis[:, :count], form[:count, :count].T - np.eye(count)
    reached = np.zeros((count, 0))
    fresh: Floats = lasting.T @ b / np.maximum(np.linalg.norm(b, axis=0), 1e-300)
    # The staircase: what the inputs move, then what that moves, and so on.
    while fresh.size and reached.shape[1] < count:
        for _ in range(2):
            fresh = fresh - reached @ (reached.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, sizes > _NEGLIGIBLE]
        reached, fresh = np.hstack([reached, directions]), change @ directions
    if reached.shape[1] == count:
        return system
    unmoved = lasting @ null_space(reached.T) if reached.size else lasting
    kept = null_space(unmoved.T)
    return Matrices(kept.T @ a @ kept, kept.T @ b, c @ kept, system.d)
