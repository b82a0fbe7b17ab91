"""A loop's PID from a rule, as a table that has been judged on the sampled loop."""

from collections.abc import Callable, Iterator
from dataclasses import asdict

from looprig.design import rules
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
    bound = problem.wanted.max_sensitivity or DEFAULT_SENSITIVITY
    for gains in _RULES[rule](problem, process_of(problem.plant)):
        design = problem.trial(_keys(problem, gains))
        analysis = design.analysis
        if analysis.stable and (rule != "optimal" or analysis.margins.max_sensitivity <= bound):
            return design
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


def _keys(problem: Problem, gains: rules.Gains) -> ControllerKeys:
    # Six digits are plenty, and adding 0.0 turns −0.0 into it.
    short = {key: float(f"{v:.6g}") + 0.0 for key, v in asdict(gains).items() if v is not None}
    kept = {key: v for key, v in problem.present_pid.as_written().items() if key not in GAINS}
    return {"type": "pid"} | short | kept
