"""Designs a controller for a loop of a rig, by any method."""

from dataclasses import replace

from looprig.analysis.model.linearising.branches import linearised
from looprig.analysis.rig_check import choose_loop
from looprig.choices import one_of
from looprig.design.compensators import compensate
from looprig.design.pid.tuning import tune
from looprig.design.polynomial import deadbeat, direct, place, ripple_free
from looprig.design.problem import Design, Problem
from looprig.design.smith import smith_predictor
from looprig.design.specification import COUPLED_METHODS, METHODS, Specification
from looprig.design.transient import direct_for_transient, place_for_transient
from looprig.engine.commands import GAINS
from looprig.errors import InputError, NotAnalysableError
from looprig.lti.transfer import DiscreteTransferFunction
from looprig.rig.model import Rig
from looprig.rig.sources import Overrides, RigSource, open_rig


def design_loop(
    rig: RigSource,
    method: str,
    wanted: Specification | None = None,
    loop: str | None = None,
    *,
    writing: bool = False,
    overrides: Overrides = None,
) -> Design:
    """A controller that is causal and internally stable on the loop as it will run.

    Raises ``InputError``, with the reason, where there is none. With ``writing``, as with
    ``--write``, even a PID whose speed was asked for gives way to a robust one.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> result = design.design_loop(rig, "pid", design.Specification(closed_loop_time=4))
    >>> round(result.controller["kp"], 1)
    1.0
    """
    rig = open_rig(rig, overrides, draft=True)
    method, wanted = one_of(method, METHODS, "method"), wanted or Specification()
    if method in COUPLED_METHODS:
        raise InputError(f"{method} makes a coupled loop; call design_{method} for it")
    wanted.require_use_by(method)
    loop = choose_loop(rig, loop)
    if writing:
        require_no_scheduled_gains(rig, loop)
    design = solve(Problem(rig, loop, wanted, writing), method)
    for other in design.analysis.other_branches if writing else ():
        if not other.stable:
            raise InputError(
                f"nothing was written, because the loop would be unstable {other.branch}; ask for "
                "a slower loop, or give the formulas' branches similar gains"
            )
    return design


def require_no_scheduled_gains(rig: Rig, loop: str) -> None:
    """Raises ``InputError`` where writing a controller would replace the formula of a gain."""
    if scheduled := [gain for gain in GAINS if gain in rig.formulas.get(loop, {})]:
        raise InputError(
            f"--write would replace the formula of {' and '.join(scheduled)} in "
            f"loops.{loop}.controller; leave out --write and work the result into the formula, "
            "or put a number in its place first"
        )


def solve(problem: Problem, method: str) -> Design:
    try:
        design = _design(replace(problem, rig=linearised(problem.rig, problem.loop)), method)
    except NotAnalysableError as error:
        raise InputError(f"cannot design the loop {problem.loop}: {error}") from None
    if design.analysis.verdict.out_of_reach:
        raise InputError(design.analysis.warnings[0])
    if not design.analysis.stable:
        raise InputError(
            "the controller would be so sensitive that rounding makes the loop unstable; "
            "lengthen the loop's period, or ask for a slower loop"
        )
    return design


def design_pid(
    rig: RigSource,
    loop: str | None = None,
    rule: str = "simc",
    *,
    closed_loop_time: float | None = None,
    overrides: Overrides = None,
) -> Design:
    """Tune a PID by a ``rule`` of ``PID_RULES``. ``closed_loop_time`` is in seconds.

    It is short for ``design_loop`` with the method "pid".

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> round(design.design_pid(rig, closed_loop_time=4).controller["kp"], 1)
    1.0
    """
    return design_loop(
        rig,
        "pid",
        Specification(rule=rule, closed_loop_time=closed_loop_time),
        loop,
        overrides=overrides,
    )


def _design(problem: Problem, method: str) -> Design:
    wanted = problem.wanted
    if method == "pid":
        return tune(problem)
    if method == "smith":
        return smith_predictor(problem)
    if method in ("lead", "lag", "lag-lead"):
        return compensate(problem, method)
    plant = problem.plant.transfer_function
    if method == "direct":
        if wanted.gcl_b is not None:
            a = [1.0] if wanted.gcl_a is None else wanted.gcl_a
            return problem.trial(
                direct(plant, DiscreteTransferFunction(wanted.gcl_b, a, plant.period))
            )
        if wanted.settling_time is None:
            raise InputError("direct needs --settling-time, or a Gcl in --gcl-b and --gcl-a")
        return direct_for_transient(problem)
    if method == "place":
        if wanted.poles is not None:
            return problem.trial(place(plant, wanted.poles, wanted.integrator))
        if wanted.settling_time is None:
            raise InputError("place needs --poles, as in 0.9+0.1j,0.9-0.1j, or --settling-time")
        return place_for_transient(problem, wanted.integrator)
    return problem.trial(deadbeat(plant) if method == "deadbeat" else ripple_free(plant))
