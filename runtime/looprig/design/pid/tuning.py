"""A loop's PID from a rule, as a table that has been judged on the sampled loop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from looprig.analysis.advice import FRAGILE_SENSITIVITY
from looprig.design.pid import rules
from looprig.design.pid.bounds import (
    NOISE_PERCENT,
    is_noisy,
    may_filter_input,
    noise_bound,
    noise_of,
    sensitivity_bound,
)
from looprig.design.pid.optimal import NoPidError, optimal
from looprig.design.pid.process import Process, process_of
from looprig.design.pid.screen import worst_sensitivity
from looprig.design.problem import Design, Problem, rounded
from looprig.design.specification import Specification
from looprig.errors import InputError

_RULES: dict[str, Callable[[Problem, Process], Iterator[rules.Gains]]] = {
    "simc": rules.simc,
    "amigo": rules.amigo,
    "lambda": rules.lambda_rule,
    "ziegler-nichols": rules.ziegler_nichols,
    "pole-matching": rules.pole_matching,
    "margins": rules.margins,
}
_REMEDIES = {
    "simc": "lengthen --closed-loop-time, or ",
    "lambda": "lengthen --closed-loop-time, or ",
    "pole-matching": "change --frequency, or ",
}
# Within the model's uncertainty, a rule's peak sensitivity may be this much above its bound.
_RULE_WORST_CASE = 1.1
# From one filter time that is tried to the next.
_LONGER = 1.4
_MOST_FILTERS_TRIED = 20


def tune(problem: Problem) -> Design:
    """The rule's PID if that is robust and quiet enough, and else the optimiser's."""
    wanted, rule = problem.wanted, problem.wanted.pid_rule
    if rule == "optimal":
        best = replace(optimal(problem), rule=rule)
        return best if wanted.overshoot is None else weighted(best, wanted.overshoot)
    try:
        design = _by_rule(problem, rule)
    except rules.UnsuitedError as error:
        if wanted.rule is not None:
            raise
        return _fall_back(problem, f"simc does not suit, as {error.trouble}")
    if design is None:
        failure = f"the rule {rule} gives an unstable loop on this plant"
        if _fixes_speed(wanted):
            raise InputError(f"{failure}; {_REMEDIES.get(rule, '')}use --rule optimal")
        return _fall_back(problem, failure)
    if _is_robust(problem, design) and not _is_quiet(problem, design):
        design = _quieter(problem, rule, design) or design
    if (fault := _fault(problem, design)) is None:
        return replace(design, rule=rule)
    failure, accepting = f"the rule {rule} gives {fault[0]}", f"{fault[1]} accepts that"
    if _fixes_speed(wanted) and not problem.writing:
        remark = f"{failure}, so --write would take the optimiser's PID in its place; {accepting}"
        return replace(design, rule=rule, remarks=(remark,))
    return _fall_back(problem, f"{failure} ({accepting})")


def weighted(design: Design, overshoot: float) -> Design:
    """With the highest setpoint weight, in twentieths, that overshoots by at most so many percent.

    The step response is linear in the weight, so two responses give them all.
    """
    if design.controller.get("derivative_weight"):
        design = design.with_keys(derivative_weight=0.0)
    without, whole = (design.with_keys(setpoint_weight=b).analysis.step for b in (0.0, 1.0))
    if without is None or whole is None:
        return design
    added = np.interp(without.t, whole.t, whole.y) - without.y
    peaks = {b / 20: ((without.y + b / 20 * added) / without.final).max() for b in range(21)}
    allowed = max(1 + overshoot / 100, min(peaks.values())) + 1e-4
    return design.with_keys(setpoint_weight=max(b for b, peak in peaks.items() if peak <= allowed))


def _fixes_speed(wanted: Specification) -> bool:
    """Then the user wants to see just that PID, however it turns out."""
    fixed = wanted.pid_rule in ("ziegler-nichols", "pole-matching")
    return fixed or bool(wanted.closed_loop_time or wanted.crossover)


def _by_rule(problem: Problem, rule: str) -> Design | None:
    """The first robust candidate, else the most robust, or None if none is stable."""
    stable = []
    for gains in _RULES[rule](problem, process_of(problem.plant)):
        design = problem.trial(gains.table(problem))
        if design.analysis.stable:
            # Ziegler and Nichols' PID is seldom robust, and is no less their rule for that.
            if rule == "ziegler-nichols" or _is_robust(problem, design):
                return design
            stable.append(design)
    return min(stable, key=lambda design: design.analysis.margins.max_sensitivity, default=None)


def _is_robust(problem: Problem, design: Design) -> bool:
    return _peak(problem, design) <= sensitivity_bound(problem, problem.wanted.pid_rule)


def _peak(problem: Problem, design: Design) -> float:
    """With an uncertain model, the worst case counts too, by the allowance that it has."""
    peak = design.analysis.margins.max_sensitivity
    if problem.model_error is None:
        return peak
    return max(peak, worst_sensitivity(design, problem.model_error) / _RULE_WORST_CASE)


def _is_quiet(problem: Problem, design: Design) -> bool:
    return not is_noisy(problem) or noise_of(design) <= noise_bound(problem)


def _fault(problem: Problem, design: Design) -> tuple[str, str] | None:
    """Which bound the design breaks, and the option that would allow it."""
    if not _is_robust(problem, design):
        peak = design.analysis.margins.max_sensitivity
        text = f"a peak sensitivity of {peak:.3g}"
        if (worst := _peak(problem, design)) > peak:
            text += ", and too much more within the model's uncertainty"
        if math.isinf(worst):
            return text, "no --max-sensitivity"
        return text, f"--max-sensitivity {math.ceil(10 * worst) / 10:g}"
    if not _is_quiet(problem, design):
        percent = (
            (problem.wanted.max_noise or NOISE_PERCENT) * noise_of(design) / noise_bound(problem)
        )
        return f"noise of {percent:.3g} % of the output's span", f"--max-noise {math.ceil(percent)}"
    return None


def _quieter(problem: Problem, rule: str, noisy: Design) -> Design | None:
    """The rule again, with the shortest filters that do: the derivative's, and then the input's."""
    td, period = abs(noisy.controller["kd"] / noisy.controller["kp"]), problem.plant.period
    # Or a rule would answer a long filter with a derivative that cancels it.
    problem = replace(problem, wanted=replace(problem.wanted, terms="pid" if td else "pi"))
    first = max(period / 2, td / 40)
    times = [rounded(first * _LONGER**step, 3) for step in range(_MOST_FILTERS_TRIED)]
    present = noisy.controller.get("derivative_filter", td / 10)
    trials = [problem.with_pid(derivative_filter=t) for t in times if present < t <= td / 2]
    if may_filter_input(problem):
        both = (problem.with_pid(derivative_filter=t) if td else problem for t in times)
        trials += [each.with_input_filter(t) for each, t in zip(both, times, strict=True)]
    for trial in trials:
        try:
            design = _by_rule(trial, rule)
        except InputError:
            design = None
        if design is None or not _is_robust(trial, design):
            if trial.filters:
                break
        elif _is_quiet(trial, design):
            return design
    return None


def _fall_back(problem: Problem, reason: str) -> Design:
    """The optimiser's PID: within its own bound if it can be, or else within that of the rules."""
    wanted = problem.wanted
    bounds = Specification(
        rule="optimal",
        terms=wanted.terms,
        max_sensitivity=wanted.max_sensitivity,
        max_noise=wanted.max_noise,
    )
    try:
        design = optimal_or_less_robust(replace(problem, wanted=bounds))
    except NoPidError as error:
        raise NoPidError(f"{reason}, and {error}") from None
    return replace(design, remarks=(f"{reason}, so this is the optimiser's PID",))


def optimal_or_less_robust(problem: Problem) -> Design:
    """Some plants, unstable ones above all, allow no peak sensitivity as low as the usual one."""
    try:
        return replace(optimal(problem), rule="optimal")
    except NoPidError:
        if problem.wanted.max_sensitivity:
            raise
    wanted = replace(problem.wanted, max_sensitivity=FRAGILE_SENSITIVITY)
    return replace(optimal(replace(problem, wanted=wanted)), rule="optimal")
