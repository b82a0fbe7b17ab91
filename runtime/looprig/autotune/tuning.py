"""From the experiment's run to a model, and from that to a PID."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from looprig.analysis.model.sampled import sampled_plant
from looprig.autotune.cold_start import can_start_cold, from_cold
from looprig.autotune.experiment import SHARE_OF_RANGE, Experiment, idle_sequences
from looprig.autotune.formulas import without_formulas
from looprig.autotune.uncertainty import ModelUncertainty
from looprig.design import Design, Specification
from looprig.design.pid.bounds import may_filter_input
from looprig.design.pid.optimal import NoPidError
from looprig.design.pid.screen import worst_sensitivity
from looprig.design.pid.tuning import optimal_or_less_robust, weighted
from looprig.design.problem import Problem
from looprig.design.synthesis import require_no_scheduled_gains, solve
from looprig.errors import InputError, LooprigError, NotAnalysableError
from looprig.identify import Identification, fit_model, read_record
from looprig.identify.doubts import POOR_FIT_PERCENT, POOR_VALIDATION
from looprig.identify.plant import free_name
from looprig.log.run import Run
from looprig.rig.build.scaling import limits_of, resolution_of
from looprig.rig.edit import KeyPath, edit_text
from looprig.rig.load import parse_draft
from looprig.rig.model import Rig

OVERSHOOT_PERCENT = 2.0
# The share of the overshoot that the model may show. The rest is for what the model misses.
_ON_THE_MODEL = 0.5
_TOLERANCE_PERCENT = 0.2
# Where so little overshoot raises the load's IAE by more than this factor, small steps get more.
_AFFORDABLE = 1.1
_RELAXED_PERCENT = 5.0
# A remark names whatever raises that IAE by more than this factor.
_NOTABLE = 1.2
_REMEDY = "try a larger --amplitude or a longer --for, and check the wiring"


class NotTunedError(LooprigError):
    def __str__(self) -> str:
        return f"nothing was tuned, because {self.args[0]}"


class StoppedError(NotTunedError):
    """The user ended the experiment, in good order."""

    exit_status = 0


def model_of(experiment: Experiment, run: Run) -> Identification:
    """Raises ``NotTunedError`` unless the run gives a model good enough to design for."""
    if trips := run.info["trips"]:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in trips.items())
        remedy = "try a smaller --amplitude or --max-change"
        raise NotTunedError(f"the experiment tripped ({reasons}); {remedy}")
    if run.info["status"] not in ("finished", "stopped"):
        raise NotTunedError(f"the experiment failed: {run.info.get('error', 'see its run folder')}")
    try:
        found = fit_model(read_record(run, experiment.moved, experiment.measured), for_design=True)
    except InputError as error:
        # Without its suggested fix, which names the options of identify.
        raise NotTunedError(f"{re.split('[:;]', str(error))[0]}; {_REMEDY}") from error
    if found.fit_percent < POOR_FIT_PERCENT and not _is_only_noisy(found):
        raise NotTunedError(f"the best model fits only {found.fit_percent:.0f} %; {_REMEDY}")
    if found.kind == "unstable":
        raise NotTunedError(
            "the plant seems to be unstable, and this experiment cannot hold it; if the model that "
            "`looprig identify RUN --write RIG` finds is right, use `looprig design RIG pid`"
        )
    gain = found.parameters["gain"]
    if not 2 * gain.std < abs(gain.value):
        raise NotTunedError(
            f"the data does not even show the sign of the plant's gain; if it is stable, {_REMEDY}"
        )
    # A plant that is barely unstable passes for an integrator. A drift only blurs a lag.
    if found.model.get("integrators") and POOR_VALIDATION in found.warnings:
        raise NotTunedError(
            "a model of the experiment's first part does not predict the rest; the plant must be "
            "stable or integrating, and at rest when it begins; `looprig identify` shows the fit"
        )
    return found


def _is_only_noisy(found: Identification) -> bool:
    """A right model fits a noisy record poorly too, but leaves white noise and fixes the gain."""
    residual = found.record.y - found.simulated
    residual, gain = residual[np.isfinite(residual)], found.parameters["gain"]
    white = np.diff(residual).var() > 1.7 * residual.var()
    return bool(white and gain.std < 0.05 * abs(gain.value))


def specification_for(
    rule: str | None, closed_loop_time: float | None = None, **options: Any
) -> Specification:
    """What autotune's options ask of the design. Raises ``InputError`` for a wrong one."""
    rule = rule or ("simc" if closed_loop_time else "optimal")
    wanted = Specification(rule=rule, closed_loop_time=closed_loop_time, **options)
    # The overshoot is met by the setpoint weight, whatever the rule.
    replace(wanted, overshoot=None).require_use_by("pid")
    if wanted.pid_rule in ("pole-matching", "margins"):
        raise InputError(
            f"autotune has no --rule {rule}; put its model into the rig file with "
            "`looprig identify RUN --write RIG`, and use `looprig design RIG pid`"
        )
    return replace(wanted, terms={None: None, True: "pid", False: "pi"}[wanted.derivative])


def pid_for(
    rig: Rig,
    loop: str,
    found: Identification,
    rule: str | None = None,
    closed_loop_time: float | None = None,
    *,
    writing: bool = False,
    keeps_filters: bool = False,
    **options: Any,
) -> Design:
    """Designed for the loop with its own filters and timing, around the model alone.

    ``keeps_filters`` forbids a further input filter, which a live run could not take.
    ``options`` are ``terms``, ``max_sensitivity``, ``max_noise`` and ``overshoot``.
    """
    wanted = specification_for(rule, closed_loop_time, **options)
    overshoot = OVERSHOOT_PERCENT if wanted.overshoot is None else wanted.overshoot
    error = ModelUncertainty(found)
    span = float(abs(found.record.moves.levels).max()) / SHARE_OF_RANGE
    modelled = _modelled(rig, loop, found, error.noise)
    problem = Problem(modelled, loop, replace(wanted, overshoot=None), writing, error, span)
    # The modelled rig lacks the other loops, which may read the same input.
    keeps_filters = keeps_filters or not may_filter_input(Problem(rig, loop, wanted))
    problem = replace(problem, keeps_filters=keeps_filters)
    try:
        if wanted.pid_rule == "optimal":
            free = optimal_or_less_robust(problem)
            candidates = _feedbacks(problem, free, overshoot, insist=wanted.overshoot is not None)
            design = _with_little_overshoot(candidates, overshoot)
            design = replace(design, remarks=(*design.remarks, *_costs(problem, free, design)))
        else:
            design = _with_little_overshoot([solve(problem, "pid")], overshoot)
    except NoPidError as failure:
        raise NotTunedError(str(failure)) from None
    return replace(design, worst_sensitivity=worst_sensitivity(design, error))


def _costs(problem: Problem, free: Design, design: Design) -> Iterator[str]:
    """Says what keeps the design well below the best PID for the model."""
    with suppress(NoPidError):
        certain = optimal_or_less_robust(replace(problem, model_error=None))
        if (cost := _load_iae(free) / _load_iae(certain)) > _NOTABLE:
            yield (
                f"the model's uncertainty makes the load's IAE {cost:.2g} times what the model "
                "itself would allow; a larger --amplitude shows more of the plant"
            )
    if (cost := _load_iae(design) / _load_iae(free)) > _NOTABLE:
        yield (
            f"the bound on the overshoot makes the load's IAE {cost:.2g} times the best; "
            "raise --overshoot if loads matter more"
        )


def _feedbacks(problem: Problem, free: Design, overshoot: float, insist: bool) -> list[Design]:
    """The gains to choose from. Of two, the second overshoots less and yields more to a load.

    ``free`` is the best PID for loads. It may overshoot even with a setpoint weight of 0, which
    only other gains can fix.
    """
    candidates: list[Design] = []
    for bound in [_ON_THE_MODEL * overshoot] + [_RELAXED_PERCENT] * (not insist):
        if _linear_overshoot(free.with_keys(setpoint_weight=0.0, derivative_weight=0.0)) <= bound:
            return [free, *candidates]
        with suppress(NoPidError):
            wanted = replace(problem.wanted, overshoot=bound)
            candidates.insert(0, solve(replace(problem, wanted=wanted), "pid"))
            if _load_iae(candidates[0]) <= _AFFORDABLE * _load_iae(free):
                break
    return candidates or [free]


def _with_little_overshoot(candidates: list[Design], overshoot: float) -> Design:
    """The first that does not overshoot from cold, with its setpoint weight and tracking time."""
    allowed = _ON_THE_MODEL * overshoot
    for candidate in candidates:
        design = weighted(candidate, allowed)
        small = _linear_overshoot(design)
        final = candidate is candidates[-1] or not can_start_cold(design)
        # No tracking time helps with what overshoots without saturating.
        design, large = from_cold(design, max(allowed, small * final) + _TOLERANCE_PERCENT)
        if final or large <= allowed + _TOLERANCE_PERCENT:
            break
    if max(small, large) <= overshoot + _TOLERANCE_PERCENT:
        return design
    step = "a step" if large > overshoot else "a small step"
    remedy = "give the loop a setpoint_rate"
    if candidate is not candidates[-1]:
        remedy = (
            f"--overshoot {overshoot:g} prevents that, but the loop then rejects a load less well"
        )
    remark = f"{step} of the setpoint may overshoot by {max(small, large):.2g} %; {remedy}"
    return replace(design, remarks=(*design.remarks, remark))


def _linear_overshoot(design: Design) -> float:
    step = design.analysis.step
    return (step and step.overshoot_percent) or 0.0


def _load_iae(design: Design) -> float:
    return design.analysis.load.iae if design.analysis.load else math.inf


def require_tunable(rig: Rig, loop: str, writing: bool = False) -> None:
    """Raises ``InputError`` for what would keep ``pid_for`` from using an experiment's model."""
    if writing:
        require_no_scheduled_gains(rig, loop)
    any_plant = {"output": rig.graph.measured(loop), "model": {"lags": [rig.loop_period(loop)]}}
    try:
        sampled_plant(_alone_with(rig, loop, any_plant, ""), loop)
    except NotAnalysableError as error:
        raise InputError(f"cannot tune the loop {loop}, so nothing was run: {error}") from None


def _modelled(rig: Rig, loop: str, found: Identification, noise: float) -> Rig:
    # The design adds the quantisation again.
    variance = noise**2 - resolution_of(rig, rig.graph.measured(loop)) ** 2 / 12
    plant = {**found.plant_table(), "noise": math.sqrt(max(variance, 0.0))}
    return _alone_with(rig, loop, plant, found.record.input_unit)


def _alone_with(rig: Rig, loop: str, plant: dict[str, Any], unit: str) -> Rig:
    """The rig with this loop alone, and this table for its plant. ``unit`` is of its input."""
    edits: dict[KeyPath, Any] = {(key,): None for key in ("schedule", "faults", "soak", "alarms")}
    edits |= without_formulas(rig, loop)
    edits |= idle_sequences(rig)
    edits |= {("plants", name): None for name in rig.plants}
    edits |= {("loops", name): None for name in rig.loops if name != loop}
    edits |= {("inputs", name, "trip"): None for name in rig.inputs}
    edits["loops", loop, "feedforward"] = None
    driven = rig.graph.driven(loop)
    if driven in rig.loops:
        # The model includes the inner loop, which becomes a bare output.
        limits = limits_of(rig, driven)
        edits["outputs", driven] = {"unit": unit}
        if limits[1] - limits[0] < math.inf:
            edits["outputs", driven] |= {"limits": list(limits), "safe": "hold"}
    plant = plant | {"input": driven}
    edits |= {("plants", free_name(rig, "identified"), key): v for key, v in plant.items()}
    return parse_draft(edit_text(rig.text, edits), rig.path)
