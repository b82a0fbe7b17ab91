"""Whether a rig's loops are stable. This much is quick enough to precede a run."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from looprig.analysis.model.circuit import loops_in_auto, outer_loops, separate_rigs
from looprig.analysis.model.compaction import compact
from looprig.analysis.model.coupled import CoupledPlant
from looprig.analysis.model.hidden_modes import without_hidden_modes
from looprig.analysis.model.hyperperiod import bounded
from looprig.analysis.model.laws import coupled_law
from looprig.analysis.model.lifting import LoopModel, lift, require_tractable
from looprig.analysis.model.linearising.branches import LinearRig, linearised
from looprig.analysis.model.poles import GROWS, Poles, find_poles
from looprig.choices import listed
from looprig.errors import LooprigError, NotAnalysableError, TooLargeError
from looprig.rig.model import Rig

# Processor time, after which no further loop of a large rig is begun.
TIME_LIMIT_S = 10.0
_MOST_NAMED = 8


@dataclass(frozen=True)
class Verdict:
    model: LoopModel
    poles: Poles
    # It is stable only while the loop that drives it is in auto.
    needs_outer: bool = False
    # A plant has a growing mode that the loop cannot move or cannot see.
    out_of_reach: bool = False
    # Other loops whose integrators act on the same error. If it is stable, ``model`` has them open.
    rivals: tuple[str, ...] = ()

    @property
    def stable(self) -> bool:
        return not self.poles.unstable and not self.out_of_reach


def judge(rig: Rig, name: str, detailed: bool = False) -> Verdict:
    """Raises ``NotAnalysableError``. An inner loop is judged on its own where that is stable."""
    if rig.loops[name].controller is None:
        raise NotAnalysableError("it has no controller")
    rig = linearised(rig, name)
    outer = outer_loops(rig, name)
    verdict = _judge_with(rig, name, outer, detailed)
    if not verdict.stable and loops_in_auto(rig).intersection(outer):
        with suppress(NotAnalysableError):
            whole = _judge_with(rig, name, [], detailed)
            return replace(whole, needs_outer=True) if whole.stable else verdict
    alone = (
        not outer
        and not verdict.rivals
        and not verdict.model.circuit.coupled
        and verdict.model.circuit.loops == rig.graph.chain(name)[:-1]
    )
    if verdict.stable and alone:
        return replace(verdict, out_of_reach=_has_hidden_growth(verdict.model))
    return verdict


def _judge_with(rig: Rig, name: str, opened: list[str], detailed: bool) -> Verdict:
    verdict = _verdict(lift(rig, name, opened=opened, detailed=detailed), detailed)
    model = verdict.model
    if verdict.stable or not (rivals := _other_integrating_loops(rig, name, model)):
        return verdict
    # Two integrators on one error leave a pole at 1, which only the outputs show.
    measured = model.closed().between(range(model.count), range(model.count, 2 * model.count))
    measured, hidden = without_hidden_modes(measured)
    if not hidden:
        return verdict
    with np.errstate(all="ignore"), suppress(NotAnalysableError):
        if not find_poles(measured, count_only=True).unstable:
            own = _verdict(lift(rig, name, opened=opened + rivals, detailed=detailed), detailed)
            verdict = own if own.stable else verdict
    return replace(verdict, rivals=tuple(rivals))


def _other_integrating_loops(rig: Rig, name: str, model: LoopModel) -> list[str]:
    """Those in the circuit but not in this loop's cascade. Those on its own input go before all."""
    cascade = {
        *rig.graph.chain(name),
        *outer_loops(rig, name),
        *rig.graph.moved_by_formulas(name)[1],
    }
    found = [
        other
        for other in model.circuit.loops
        if other not in cascade
        and (controller := rig.loops[other].controller)
        and controller.integrates(rig.loop_period(other))
    ]
    return [
        other for other in found if rig.graph.measured(other) == rig.graph.measured(name)
    ] or found


def _verdict(model: LoopModel, detailed: bool) -> Verdict:
    with np.errstate(all="ignore"):
        require_tractable(model.loop, detailed)
        return Verdict(model, find_poles(bounded(model.closed()), count_only=not detailed))


def _has_hidden_growth(model: LoopModel) -> bool:
    system = model.running
    # Only the signals of which the loop has no part are left to look at.
    rest = system.only(~np.isin(system.signals, model.loop.signals))
    rest = compact(replace(rest, c=rest.c[:0], d=rest.d[:0]))
    return bool((abs(find_poles(rest, count_only=True).values) > GROWS).any())


def judge_loops(
    rig: Rig, names: Iterable[str], time_limit: float = math.inf
) -> dict[str, bool | NotAnalysableError]:
    """For each of these loops, whether it is stable, or why that is not known."""
    parts, deadline = separate_rigs(rig), time.process_time() + time_limit
    found: dict[str, bool | NotAnalysableError] = {}
    for name in names:
        try:
            if time.process_time() > deadline:
                raise TooLargeError("the rig has too many large loops; use `looprig check --loop`")
            if name in rig.coupled:
                found[name] = _coupled_is_stable(rig, name)
            else:
                found[name] = _is_stable(parts[name], name)
        except NotAnalysableError as error:
            # Without its traceback, which would keep the large arrays alive.
            found[name] = type(error)(str(error))
    return found


def _is_stable(rig: Rig, name: str) -> bool:
    """A branch on which the rig may never run is no ground for calling the loop unstable."""
    if rig.loops[name].controller is not None:
        rig = linearised(rig, name)
    stable = judge(rig, name).stable
    if not stable and isinstance(rig, LinearRig) and not rig.branch.active:
        raise NotAnalysableError(
            f"it would be unstable {rig.branch}, but it is not known to run there"
        )
    return stable


def _coupled_is_stable(rig: Rig, name: str) -> bool:
    law, plant = coupled_law(rig, name), CoupledPlant(rig, name)
    stable = not plant.out_of_reach and not plant.closed_poles(law).unstable
    if not stable and plant.curved:
        raise NotAnalysableError(
            "it would be unstable at its operating_point, but its formulas are not linear and it "
            "is not known to run there"
        )
    return stable


def unchecked(verdicts: dict[str, bool | NotAnalysableError]) -> list[str]:
    """A notice for each reason for which loops were skipped."""
    by_reason: dict[str, list[str]] = {}
    for name, verdict in verdicts.items():
        if isinstance(verdict, NotAnalysableError):
            by_reason.setdefault(str(verdict), []).append(name)
    reasons = list(by_reason.items())
    if len(reasons) > _MOST_NAMED:
        rest = [name for _, names in reasons[_MOST_NAMED:] for name in names]
        reasons[_MOST_NAMED:] = [("`looprig check` says why", rest)]
    return [
        f"the stability check of {listed(names, _MOST_NAMED)} was skipped: {why}"
        for why, names in reasons
    ]


def require_stable(rig: Rig) -> list[str]:
    """Refuse a rig that would run a loop in auto which its own plants show to be unstable.

    Returns notices for the loops that could not be checked.
    """
    automatic = loops_in_auto(rig)
    names = [name for name in (*rig.coupled, *rig.loops) if name in automatic]
    verdicts = judge_loops(rig, names, TIME_LIMIT_S)
    if unstable := [name for name, stable in verdicts.items() if stable is False]:
        named = listed(unstable, _MOST_NAMED)
        subject = f"loops {named} are" if len(unstable) > 1 else f"loop {named} is"
        raise LooprigError(
            f"by the rig's plants, the {subject} unstable, so nothing was run; "
            "`looprig check` tells more, and --force runs it all the same"
        )
    return unchecked(verdicts)
