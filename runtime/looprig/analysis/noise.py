"""The noise that the plants' sensors put into a loop's output."""

import math
from dataclasses import dataclass, replace

import numpy as np

from looprig.analysis.model.circuit import noise_circuit
from looprig.analysis.model.hidden_modes import reduced
from looprig.analysis.model.lifting import lift_noise, require_tractable
from looprig.analysis.model.poles import Poles, find_poles
from looprig.analysis.model.recursion import Recursion
from looprig.analysis.model.sweep import on_circle
from looprig.analysis.stability import Verdict
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Floats
from looprig.plants.network import producers
from looprig.rig.build.scaling import resolution_of
from looprig.rig.model import Rig

_ACCURACY = 1e-3
_POINTS_A_DECADE = 8
_REFINEMENTS = 30


@dataclass(frozen=True)
class OutputNoise:
    """``deviation`` is None where it cannot be worked out. ``note`` says what was left out."""

    deviation: float | None
    note: str = ""


def output_noise(
    rig: Rig, name: str, verdict: Verdict, deviations: dict[str, float]
) -> OutputNoise:
    """For a stable loop, with every loop closed that runs in auto, its outer ones included.

    ``deviations`` has the standard deviation of the white noise on each noisy input.
    """
    if not deviations:
        return OutputNoise(0.0)
    try:
        return OutputNoise(_deviation(rig, name, verdict, deviations, set(verdict.rivals)))
    except NotAnalysableError as error:
        reason = str(error)
    try:
        circuit = verdict.model.circuit
        outside = {*rig.loops, *rig.coupled}.difference(circuit.loops, circuit.coupled)
        own = _deviation(rig, name, verdict, deviations, outside)
        return OutputNoise(own, f"its noise leaves out the loops that act on it: {reason}")
    except NotAnalysableError as error:
        return OutputNoise(None, f"its noise is not worked out: {error}")


def coupled_noise(rig: Rig, name: str, poles: Poles) -> list[float]:
    """The standard deviation that the plants' noise causes in each demand of a stable loop.

    Raises ``NotAnalysableError``.
    """
    deviations, count = sensor_noise(rig), len(rig.coupled[name].outputs)
    circuit = noise_circuit(rig, name, (), set(deviations))
    if not deviations.keys() & circuit.inputs:
        return [0.0] * count
    found = []
    with np.errstate(all="ignore"):
        whole = lift_noise(rig, name, circuit, deviations)
        for output in range(count):
            system = whole.between(range(whole.b.shape[1]), range(output, len(whole.c), count))
            require_tractable(system, detailed=True)
            found.append(_root_mean_variance(system, poles))
    return found


def sensor_noise(rig: Rig) -> dict[str, float]:
    """The standard deviation of each noisy input's samples: its plants' noises and quantisation.

    These are independent, and rounding to a code counts as white noise, uniform over that code.
    """
    found = {
        signal: math.hypot(*(rig.plants[plant].noise_on(place) for plant, place in terminals))
        for signal, terminals in producers(rig.plants).items()
        if signal in rig.inputs
    }
    for signal in rig.inputs:
        found[signal] = math.hypot(
            found.get(signal, 0.0), resolution_of(rig, signal) / math.sqrt(12)
        )
    return {signal: deviation for signal, deviation in found.items() if deviation}


def _deviation(
    rig: Rig, name: str, verdict: Verdict, deviations: dict[str, float], opened: set[str]
) -> float:
    circuit = noise_circuit(rig, name, opened, set(deviations))
    if not deviations.keys() & circuit.inputs:
        return 0.0
    with np.errstate(all="ignore"):
        system = lift_noise(rig, name, circuit, deviations)
        system = reduced(system.between(range(system.b.shape[1]), range(len(system.c))))
        require_tractable(system, detailed=True)
        poles = verdict.poles
        if circuit != verdict.model.circuit and (poles := find_poles(system)).unstable:
            raise NotAnalysableError("with them it does not settle")
        return _root_mean_variance(system, poles)


def _root_mean_variance(system: Recursion, poles: Poles) -> float:
    """The standard deviation of a signal whose samples are the system's outputs."""
    return math.sqrt(_total_variance(_with_few_signals(system), poles) / len(system.c))


def _with_few_signals(system: Recursion) -> Recursion:
    """An equivalent system with fewer inputs and outputs, by two QR decompositions.

    Rotating white inputs, or the outputs, leaves the sum of the variances as it is.
    """
    b, d = np.vsplit(_triangle(np.vstack([system.b, system.d]).T).T, [system.size])
    c, d = np.hsplit(_triangle(np.hstack([system.c, d])), [len(system.ages)])
    return replace(system, b=b, c=c, d=d)


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, "r"))


def _total_variance(system: Recursion, poles: Poles) -> float:
    """By Parseval's theorem, the mean of Σ|H|² round the circle. Simpson's rule is adaptive."""

    def power(angles: Floats) -> Floats:
        return np.asarray((abs(system.response(on_circle(angles))) ** 2).sum(axis=(1, 2)))

    exponents = poles.exponents
    lowest = max(1e-2 * abs(exponents).min(initial=1.0), 1e-12)
    grid = np.concatenate(
        [
            np.geomspace(lowest, np.pi, int(_POINTS_A_DECADE * np.log10(np.pi / lowest))),
            np.linspace(0, np.pi, system.depth + 8),
            np.minimum(abs(exponents.imag), np.pi),
        ]
    )
    angles = np.unique(grid)
    values = power(angles)
    left, width, at_left, at_right = angles[:-1], np.diff(angles), values[:-1], values[1:]
    # Halve each interval on which Simpson's rule and the trapezoid disagree.
    settled = 0.0
    for remaining in reversed(range(_REFINEMENTS)):
        at_middle = power(left + width / 2)
        areas = width * (at_left + 4 * at_middle + at_right) / 6
        errors = abs(areas - width * (at_left + at_right) / 2)
        allowed = _ACCURACY * (settled + areas.sum())
        # Simpson's rule is far nearer to the truth than to the trapezoid.
        coarse = (errors > 20 * _ACCURACY * areas) & (errors > allowed / len(angles))
        if not coarse.any() or not remaining:
            break
        settled += areas[~coarse].sum()
        left, width = left[coarse], width[coarse] / 2
        left, width = np.append(left, left + width), np.tile(width, 2)
        at_left = np.append(at_left[coarse], at_middle[coarse])
        at_right = np.append(at_middle[coarse], at_right[coarse])
    return float(settled + areas.sum()) / np.pi
