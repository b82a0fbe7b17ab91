"""Each plant on its own as b(z⁻¹)/a(z⁻¹), from its held input to its samples."""

from typing import Any

import numpy as np

from looprig.durations import split_ticks
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Floats
from looprig.lti.equation import DifferenceEquation
from looprig.lti.roots import add
from looprig.lti.sampling import held_matrices
from looprig.lti.systems import StateSpace, as_discrete
from looprig.plants.linear import LinearModel, direct_term_age
from looprig.rig.build.plants import linear_model
from looprig.rig.model import Rig
from looprig.rig.tables.plants import DiscreteModel


def plant_ratios(rig: Rig) -> dict[str, dict[str, Any]]:
    """``b``, ``a`` and ``period`` by plant. With several signals, it is ``b[output][input]``."""
    found = {}
    for name in rig.plants:
        try:
            model = linear_model(rig, name)
        except NotAnalysableError:
            continue
        if isinstance(table := rig.plants[name].model, DiscreteModel):
            equation = DifferenceEquation.from_coefficients(table.b, table.a)
            tops, a = [[equation.b.tolist()]], equation.a
        else:
            with np.errstate(all="ignore"):
                tops, a = _sampled(model, rig.period)
        b = tops[0][0] if model.matrices.d.size == 1 else tops
        found[name] = {"b": b, "a": a.tolist(), "period": model.period or rig.period}
    return found


def _sampled(model: LinearModel, period: float) -> tuple[list[list[list[float]]], Floats]:
    whole, fraction = split_ticks(model.delay, period)
    system = StateSpace.from_matrices(model.matrices, delay=fraction * period)
    held = StateSpace.from_matrices(held_matrices(system, period), period)
    # Whether the direct term shows a tick later than the delay alone would have it.
    late = direct_term_age(whole, fraction) > whole + bool(fraction)
    seen = StateSpace(held.a, held.b, held.c, period=period) if late else held
    a = as_discrete(seen.channel(0, 0)).a
    tops: list[list[list[float]]] = [[] for _ in held.d]
    for (output, source), direct in np.ndenumerate(held.d):
        b = np.pad(as_discrete(seen.channel(output, source)).b, (whole, 0))
        if late and direct:
            b = add(b, direct * np.pad(a, (1, 0)))
        tops[output].append(b.tolist())
    return tops, a
