"""What ``check`` works out on request: stability tables, rounded forms and the root locus."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from looprig.analysis.loop import LoopAnalysis
from looprig.analysis.model.laws import feedback_equation
from looprig.analysis.model.poles import ON_THE_CIRCLE, find_poles
from looprig.analysis.model.sampled import SampledPlant
from looprig.analysis.root_advice import is_short
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Complexes
from looprig.lti.realisation import FORMS
from looprig.lti.rounding import Rounded, round_coefficients
from looprig.lti.stability import JuryTable, RouthArray, exact_polynomial, jury, routh
from looprig.lti.transfer import DiscreteTransferFunction

HIGHEST_TABLE_ORDER = 24
# How many poles a root locus has in all. A loop of high order gets fewer gains.
_LOCUS_POINTS = 4000


def stability_tables(loop: LoopAnalysis) -> tuple[JuryTable, RouthArray] | None:
    """Of the closed loop's polynomial, less its roots at 0. None where that is too long to read."""
    poles = loop.verdict.poles
    roots = poles.values[abs(poles.values) > 1e-12]
    if not poles.complete or len(roots) > HIGHEST_TABLE_ORDER:
        return None
    # A pole that counts as on the circle is put there, a complex one a last digit beyond.
    edge = abs(abs(roots) - 1) < ON_THE_CIRCLE
    onto = np.where(roots.imag == 0, np.sign(roots.real), roots / abs(roots) * (1 + 1e-15))
    polynomial = exact_polynomial(np.where(edge, onto, roots))
    return jury(polynomial), routh(polynomial, discrete=True)


def rounded_forms(loop: LoopAnalysis, bits: int) -> dict[str, dict[str, Rounded]]:
    """By form, for the controller's feedback path and for each recursive filter of its input."""
    rig, table = loop.rig, loop.rig.loops[loop.name]
    equations = {"controller": feedback_equation(rig, loop.name)}
    for place, part in enumerate(rig.inputs[table.input].filters):
        if equation := part.equation(rig.device_of(table.input).setup.period):
            equations[f"{table.input}.filters[{place}]"] = equation
    systems = {
        name: DiscreteTransferFunction.from_equation(equation, 1.0)
        for name, equation in equations.items()
        if is_short(equation) and equation.gain
    }
    return {
        name: {form: round_coefficients(system, bits, form) for form in FORMS}
        for name, system in systems.items()
    }


@dataclass(frozen=True)
class Locus:
    """The poles and zeros of L, as far as they are known, and closed-loop poles at many gains."""

    poles: Complexes
    zeros: Complexes
    points: Complexes


def root_locus(loop: LoopAnalysis) -> Locus:
    model, poles = loop.verdict.model, loop.verdict.poles
    zeros = np.zeros(0, np.complex128)
    equation = feedback_equation(loop.rig, loop.name)
    with suppress(NotAnalysableError):
        zeros = SampledPlant(model).transfer_function.zeros
        zeros = np.append(zeros, equation.zeros if is_short(equation) else [])
    count = min(400, _LOCUS_POINTS // max(1, len(poles.values))) if poles.complete else 24
    gains = np.geomspace(1e-2, 1e2 if poles.complete else 10, count)
    points = np.concatenate([find_poles(model.closed(gain)).values for gain in gains])
    return Locus(find_poles(model.loop).values, zeros, points)
