"""Advice on the poles and zeros of a loop's controller and filters."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from looprig.analysis.model.laws import feedback_equation
from looprig.analysis.model.sampled import SampledPlant
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.equation import DifferenceEquation
from looprig.lti.roots import format_root
from looprig.lti.rounding import moves
from looprig.rig.tables.types.base import BlockType

if TYPE_CHECKING:
    from looprig.analysis.loop import LoopAnalysis

# Finding more roots than this would take longer than all the rest.
_MOST_ROOTS = 200
_NEAR_MINUS_ONE = 0.4
_SINGLE_PRECISION = 2.0**-24
_SENSITIVE_SHARE = 0.1


def is_short(equation: DifferenceEquation) -> bool:
    return max(len(equation.a), len(equation.numerator)) <= _MOST_ROOTS


def advise_on_roots(loop: "LoopAnalysis") -> Iterator[str]:
    rig, table = loop.rig, loop.rig.loops[loop.name]
    assert table.controller is not None
    period = rig.loop_period(loop.name)
    equation = feedback_equation(rig, loop.name)
    if is_short(equation):
        yield from _cancellations(loop, equation)
        # A Smith predictor's poles near −1 belong to its delay, and do not show in its output.
        if table.controller.type != "smith":
            yield from _ringing(loop, equation.poles)
    yield from _sensitive_form(table.controller, period, "the controller")
    for part in rig.inputs[table.input].filters:
        sampling = rig.device_of(table.input).setup.period
        yield from _sensitive_form(part, sampling, f"a filter of {table.input}")


def _cancellations(loop: "LoopAnalysis", controller: DifferenceEquation) -> Iterator[str]:
    if loop.stable or loop.verdict.rivals:
        return
    try:
        with np.errstate(all="ignore"):
            plant = SampledPlant(loop.verdict.model).transfer_function
    except NotAnalysableError:
        return
    for kind, theirs, ours in (
        ("pole", plant.poles, controller.zeros),
        ("zero", plant.zeros, controller.poles),
    ):
        for root in theirs[(abs(theirs) > 1 - 1e-9) & (theirs.imag >= 0)]:
            if abs(ours - root).min(initial=np.inf) < 0.02 * abs(root - 1) + 1e-7:
                yield (
                    f"the controller cancels the plant's unstable {kind} at z = "
                    f"{format_root(root)}, which only hides it: the least disturbance excites "
                    "it; `looprig design` keeps such roots"
                )


def _ringing(loop: "LoopAnalysis", poles: Complexes) -> Iterator[str]:
    if not len(poles):
        return
    pole = poles[abs(poles + 1).argmin()]
    # A controller that predicts over a delay has poles all round the circle, which do not show.
    shows = len(poles) <= 4 or (abs(loop.verdict.poles.values - pole) < _NEAR_MINUS_ONE).any()
    if abs(pole + 1) < _NEAR_MINUS_ONE and shows:
        yield (
            f"the controller's pole at z = {format_root(pole)} rings: the output swings back and "
            "forth with each sample; leave the plant's zeros near −1 uncancelled, as "
            "`ripple-free` and `place` do, or filter a derivative"
        )


def _sensitive_form(table: BlockType, period: float, subject: str) -> Iterator[str]:
    form, equation = table.realised_form, table.equation(period)
    if equation is None or form not in ("direct", "canonical") or not is_short(equation):
        return
    for kind, polynomial, roots in (
        ("pole", equation.a, equation.poles),
        ("zero", equation.numerator, equation.zeros),
    ):
        if _is_sensitive(polynomial, roots):
            yield (
                f"the {form} form of {subject} is sensitive to rounded coefficients: its {kind}s "
                "crowd together, and an error in the seventh digit moves them far; give zeros, "
                'poles and gain with form = "series", or keep every digit'
            )
            return


def _is_sensitive(polynomial: Floats, roots: Complexes) -> bool:
    """Up to second order, sections would be no better."""
    if len(roots) < 3:
        return False
    moved = np.roots(polynomial + _SINGLE_PRECISION * abs(polynomial)).astype(np.complex128)
    room = abs(1 - abs(roots))
    # A root that is meant to lie on the circle has no room to compare with.
    return bool((moves(roots, moved) > np.maximum(_SENSITIVE_SHARE * room, 1e-4)).any())
