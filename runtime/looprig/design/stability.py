"""Whether a rig's loops are stable. This much is quick enough to precede a run."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from looprig.design.circuit import outer_loops, runs_in_auto
from looprig.design.compaction import compact
from looprig.design.frame import NotAnalysableError, bounded
from looprig.design.lifting import LoopModel, lift
from looprig.design.poles import Poles, find_poles
from looprig.errors import LooprigError
from looprig.rig.model import Rig

_GROWS = 1 + 1e-7


@dataclass(frozen=True)
class Verdict:
    model: LoopModel
    poles: Poles
    # It is stable only while the loop that drives it is in auto.
    needs_outer: bool = False
    # A plant has a growing mode that the loop cannot move or cannot see.
    out_of_reach: bool = False

    @property
    def stable(self) -> bool:
        return not self.poles.unstable and not self.out_of_reach


def judge(rig: Rig, name: str, detailed: bool = False) -> Verdict:
    """Raises ``NotAnalysableError``. An inner loop is judged on its own where that is stable."""
    if rig.loops[name].controller is None:
        raise NotAnalysableError("it has no controller")
    verdict = _verdict(lift(rig, name, detailed=detailed), detailed)
    model = verdict.model
    outer = outer_loops(rig, name)
    if not verdict.stable and any(runs_in_auto(rig, loop) for loop in outer):
        with suppress(NotAnalysableError):
            whole = _verdict(lift(rig, name, outer_closed=True, detailed=detailed), detailed)
            return replace(whole, needs_outer=True) if whole.stable else verdict
    if verdict.stable and not outer and model.circuit.loops == rig.chain(name)[:-1]:
        return replace(verdict, out_of_reach=_has_hidden_growth(model))
    return verdict


def _verdict(model: LoopModel, detailed: bool) -> Verdict:
    with np.errstate(all="ignore"):
        return Verdict(model, find_poles(bounded(model.closed()), count_only=not detailed))


def _has_hidden_growth(model: LoopModel) -> bool:
    system = model.running
    # Only the signals of which the loop has no part are left to look at.
    rest = system.only(~np.isin(system.signals, model.loop.signals))
    rest = compact(replace(rest, c=rest.c[:0], d=rest.d[:0]))
    return bool((abs(find_poles(rest, count_only=True).values) > _GROWS).any())


def unstable_loops(rig: Rig, names: Iterable[str]) -> list[str]:
    """Those of these loops that can be analysed, and prove unstable."""
    unstable = []
    for name in names:
        with suppress(NotAnalysableError):
            if not judge(rig, name).stable:
                unstable.append(name)
    return unstable


def require_stable(rig: Rig) -> None:
    """Refuse a rig that would run a loop in auto which its own plants show to be unstable."""
    if unstable := unstable_loops(rig, [name for name in rig.loops if runs_in_auto(rig, name)]):
        subject = "the loops {} are" if len(unstable) > 1 else "the loop {} is"
        raise LooprigError(
            f"by the rig's plants, {subject.format(', '.join(unstable))} unstable, so nothing was "
            "run; `looprig check` tells more, and --force runs it all the same"
        )
