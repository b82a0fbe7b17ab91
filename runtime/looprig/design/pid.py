"""A loop's PID from a rule, as a table that has been judged on the sampled loop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict

from looprig.design import rules
from looprig.design.advice import FRAGILE_SENSITIVITY
from looprig.design.optimal import DEFAULT_SENSITIVITY, optimal
from looprig.design.problem import ControllerKeys, Design, Problem
from looprig.design.process import Process, process_of
from looprig.engine.commands import GAINS
from looprig.errors import InputError

_RULES: dict[str, Callable[[Problem, Process], Iterator[rules.Gains]]] = {
    "simc": rules.simc,
    "amigo": rules.amigo,
    "lambda": rules.lambda_rule,
    "ziegler-nichols": rules.ziegler_nichols,
    "pole-matching": rules.pole_matching,
    "optimal": optimal,
}


def tune(problem: Problem) -> Design:
    rule = problem.wanted.pid_rule
    bound = _bound(problem, rule)
    stable = []
    for gains in _RULES[rule](problem, process_of(problem.plant)):
        design = problem.trial(_keys(problem, gains))
        if design.analysis.stable:
            if design.analysis.margins.max_sensitivity <= bound:
                return design
            stable.append(design)
    if stable and rule != "optimal":
        return min(stable, key=lambda design: design.analysis.margins.max_sensitivity)
    if rule == "optimal":
        raise InputError(f"no PID was found with a peak sensitivity within {bound:g}; raise it")
    mends = {
        "simc": "lengthen --closed-loop-time, or ",
        "lambda": "lengthen --closed-loop-time, or ",
        "pole-matching": "change --frequency, or ",
    }
    raise InputError(
        f"the rule {rule} gives an unstable loop on this plant; "
        f"{mends.get(rule, '')}use --rule optimal"
    )


def _bound(problem: Problem, rule: str) -> float:
    """On the peak sensitivity. A rule that is free to choose its speed must give a robust loop."""
    if rule == "optimal":
        return problem.wanted.max_sensitivity or DEFAULT_SENSITIVITY
    return FRAGILE_SENSITIVITY if rule in ("simc", "lambda") else math.inf


def _keys(problem: Problem, gains: rules.Gains) -> ControllerKeys:
    # Six digits are plenty, and adding 0.0 turns −0.0 into it.
    short = {key: float(f"{v:.6g}") + 0.0 for key, v in asdict(gains).items() if v is not None}
    kept = {key: v for key, v in problem.present_pid.as_written().items() if key not in GAINS}
    return {"type": "pid"} | short | kept
