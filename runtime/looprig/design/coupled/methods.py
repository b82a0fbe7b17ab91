"""LQG and MPC for a loop of a rig, with default weights that give a robust loop."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from looprig.analysis.rig_check import choose_any_loop
from looprig.design.coupled.feedback import as_rows, lqr_gain, observer_form, placed_gain
from looprig.design.coupled.problem import CoupledDesign, CoupledProblem
from looprig.design.pid.bounds import NOISE_PERCENT
from looprig.design.specification import Specification
from looprig.errors import InputError
from looprig.lti.arrays import Floats
from looprig.predictive.offset_free import offset_free
from looprig.rig.sources import Overrides, RigSource, open_rig

Numbers = Sequence[float] | float | None
_Tuning = dict[str, Floats]

# As shares of a signal's span: the error and the move that cost as much as a whole output.
_ERROR, _MOVE = 0.05, 0.1
# The same for the standard deviations, in one period, of a measurement and of a load's drift.
_MEASUREMENT_NOISE, _LOAD_NOISE = 0.001, 0.005
_MOST_SENSITIVITY = 1.7
_MOST_NOISE_SHARE = NOISE_PERCENT / 100
# The factors by which the default weight of the outputs may grow, and the load noise may shrink.
_EFFORTS = (1, 10, 100, 1e4)
_CALMINGS = (1, 3, 10, 30, 100, 1000, 1e4)
_HORIZON = 30


def design_lqg(
    rig: RigSource,
    loop: str | None = None,
    *,
    error_weights: Numbers = None,
    output_weights: Numbers = None,
    measurement_noise: Numbers = None,
    load_noise: Numbers = None,
    poles: Sequence[complex] | None = None,
    observer_poles: Sequence[complex] | None = None,
    overrides: Overrides = None,
) -> CoupledDesign:
    """An LQR with a Kalman filter and integral action, as ``looprig design RIG lqg`` makes it.

    Each weight multiplies the square of an error or an output, in the signal's own unit. The
    noises are standard deviations for one period. ``poles`` and ``observer_poles`` are in z, and
    take the place of the LQR and of the Kalman filter. Raises ``InputError`` with the reason.

    >>> from looprig.design import design_lqg
    >>> rig = {
    ...     "period": 1,
    ...     "inputs": {"level": {"range": [0, 2]}},
    ...     "outputs": {"pump": {"range": [0, 100]}},
    ...     "loops": {"fill": {"input": "level", "output": "pump", "mode": "manual"}},
    ...     "plants": {
    ...         "tank": {"input": "pump", "output": "level", "model": {"gain": 0.02, "lags": [60]}}
    ...     },
    ... }
    >>> design = design_lqg(rig)
    >>> design.controller["type"], design.analysis.stable
    ('state-space', True)
    """
    given = {
        "error_weights": error_weights,
        "output_weights": output_weights,
        "measurement_noise": measurement_noise,
        "load_noise": load_noise,
    }
    # It refuses options that exclude each other.
    named: dict[str, Any] = given
    Specification(poles=poles, observer_poles=observer_poles, **named)
    placed = {"output_weights": poles, "load_noise": observer_poles}
    fixed = [key for key, value in placed.items() if value is not None]
    make = partial(_lqg, poles=poles, observer_poles=observer_poles)
    return _design(rig, loop, overrides, make, given, "output_weights", fixed)


def design_mpc(
    rig: RigSource,
    loop: str | None = None,
    *,
    horizon: int | None = None,
    error_weights: Numbers = None,
    move_weights: Numbers = None,
    output_weights: Numbers = None,
    measurement_noise: Numbers = None,
    load_noise: Numbers = None,
    soft_limits: Mapping[str, Sequence[float]] | None = None,
    overrides: Overrides = None,
) -> CoupledDesign:
    """A model predictive controller, as ``looprig design RIG mpc`` makes it.

    ``horizon`` is in periods of the loop, and ``soft_limits`` has the lowest and highest value by
    input. ``move_weights`` multiply the squares of the outputs' changes in one period. The rest is
    as in ``design_lqg``. An MPC that the loop has already passes on its horizon and soft limits.

    >>> from looprig.design import design_mpc
    >>> rig = {
    ...     "period": 1,
    ...     "inputs": {"level": {"range": [0, 2]}},
    ...     "outputs": {"pump": {"range": [0, 100]}},
    ...     "loops": {"fill": {"input": "level", "output": "pump", "mode": "manual"}},
    ...     "plants": {
    ...         "tank": {"input": "pump", "output": "level", "model": {"gain": 0.02, "lags": [60]}}
    ...     },
    ... }
    >>> design_mpc(rig, horizon=20, soft_limits={"level": (0, 1.8)}).controller["soft_limits"]
    {'level': [0.0, 1.8]}
    """
    given = {
        "error_weights": error_weights,
        "move_weights": move_weights,
        "measurement_noise": measurement_noise,
        "load_noise": load_noise,
    }
    given |= {} if output_weights is None else {"output_weights": output_weights}
    make = partial(_mpc, horizon=horizon, soft_limits=soft_limits)
    return _design(rig, loop, overrides, make, given, "move_weights", [])


def _design(
    source: RigSource,
    loop: str | None,
    overrides: Overrides,
    make: Callable[[CoupledProblem, _Tuning], CoupledDesign],
    given: Mapping[str, Numbers],
    effort_key: str,
    fixed: list[str],
) -> CoupledDesign:
    """Tries the defaults, and then gentler ones, until the loop is robust and quiet."""
    rig = open_rig(source, overrides, draft=True)
    name = choose_any_loop(rig, loop)
    fixed = fixed + [key for key, value in given.items() if value is not None]
    steps = product(
        _EFFORTS[:1] if effort_key in fixed else _EFFORTS,
        _CALMINGS[:1] if "load_noise" in fixed else _CALMINGS,
    )
    tried, failure = [], "the loop would be unstable; change the weights, or lengthen its period"
    try:
        problem = CoupledProblem(rig, name)
        for effort, calming in sorted(steps, key=lambda step: step[0] * step[1]):
            defaults = _defaults(problem, effort, calming)
            tuning = {key: problem.each(key, value, defaults[key]) for key, value in given.items()}
            try:
                with np.errstate(all="ignore"):
                    design = make(problem, tuning)
            except InputError:
                raise
            except (ValueError, np.linalg.LinAlgError) as error:
                failure = str(error)
                continue
            if (peak := design.analysis.max_sensitivity) is None:
                continue
            tried.append(design)
            if peak <= _MOST_SENSITIVITY and _is_quiet(design):
                return _with_remarks(design, problem)
        if not tried:
            raise InputError(failure)
    except InputError as error:
        raise InputError(f"cannot design the loop {name}: {error}") from None
    return _with_remarks(_most_robust(tried), problem)


def _defaults(problem: CoupledProblem, effort: float, calming: float) -> _Tuning:
    """Bryson's rule: each weight is one over the square of a size that is just acceptable."""
    measured, moved = problem.input_spans, problem.output_spans
    return {
        "error_weights": (_ERROR * measured) ** -2,
        "output_weights": effort * moved**-2,
        "move_weights": effort * (_MOVE * moved) ** -2,
        "measurement_noise": np.maximum(problem.sensor_noise, _MEASUREMENT_NOISE * measured),
        "load_noise": _LOAD_NOISE * moved / calming,
    }


def _is_quiet(design: CoupledDesign) -> bool:
    return max(design.analysis.noise_shares.values(), default=0.0) <= _MOST_NOISE_SHARE


def _most_robust(tried: list[CoupledDesign]) -> CoupledDesign:
    """An unstable plant may allow no low peak. Take the quickest that is near the best margin."""
    sizes = [disk.size if (disk := one.analysis.disk_margin) else 0.0 for one in tried]
    near = [one for one, size in zip(tried, sizes, strict=True) if size >= 0.8 * max(sizes)]
    return next(filter(_is_quiet, near), near[-1])


def _with_remarks(design: CoupledDesign, problem: CoupledProblem) -> CoupledDesign:
    gains = problem.plant.system.response(np.array([1e-12 + 0j]))[0].real
    for axis in (1, 0):
        gains = gains / np.maximum(abs(gains).max(axis=axis, keepdims=True), 1e-300)
    remarks = [*problem.remarks, *design.remarks]
    if np.linalg.matrix_rank(gains, tol=1e-7) < len(gains):
        remarks.append(
            "the outputs cannot hold every set of setpoints, so the weights of the errors decide "
            "the compromise"
        )
    return replace(design, remarks=tuple(remarks))


def _lqg(
    problem: CoupledProblem,
    tuning: _Tuning,
    poles: Sequence[complex] | None,
    observer_poles: Sequence[complex] | None,
) -> CoupledDesign:
    plant, used = problem.model, {key: values.tolist() for key, values in tuning.items()}
    if not tuning["output_weights"].all():
        raise InputError("--output-weights must be above 0")
    model = offset_free(
        plant.a, plant.b, plant.c, tuning["measurement_noise"], tuning["load_noise"]
    )
    if poles is None:
        feedback = lqr_gain(plant, tuning["error_weights"], tuning["output_weights"])
    else:
        feedback = placed_gain(plant.a, plant.b, poles, "--poles")
        del used["output_weights"]
    if observer_poles is None:
        observer = model.kalman_gain()
    else:
        # The estimate's error follows A − M·C·A, which is the dual problem.
        observer = placed_gain(
            model.a.T, (model.c @ model.a).T, observer_poles, "--observer-poles"
        ).T
        del used["measurement_noise"], used["load_noise"]
    table = observer_form(model, feedback, observer, tuning["error_weights"])
    table |= problem.designed_for
    gains = {"feedback": feedback, "observer": observer}
    return CoupledDesign(table, problem.analyse(table), plant, used, gains)


def _mpc(
    problem: CoupledProblem,
    tuning: _Tuning,
    horizon: int | None,
    soft_limits: Mapping[str, Sequence[float]] | None,
) -> CoupledDesign:
    plant, used = problem.model, {key: values.tolist() for key, values in tuning.items()}
    present = problem.table.controller
    kept = present.as_written() if present and present.type == "mpc" else {}
    delay = int(problem.plant.system.memory.max()) - 1
    if horizon is None:
        horizon = kept.get("horizon", max(_HORIZON, delay + _HORIZON // 2))
    table: dict[str, Any] = {"type": "mpc", **problem.designed_for, "horizon": horizon, **used}
    table |= {key: kept[key] for key in ("preview", "iterations") if key in kept}
    limits = kept.get("soft_limits", {}) if soft_limits is None else soft_limits
    if limits:
        table["soft_limits"] = {name: list(map(float, ends)) for name, ends in limits.items()}
    table |= {"A": as_rows(plant.a), "B": as_rows(plant.b), "C": as_rows(plant.c)}
    remarks = []
    if horizon <= delay:
        remarks.append(
            f"the horizon ends within the delay of about {delay} periods, so soft limits and "
            "coming setpoints are seen too late; lengthen --horizon"
        )
    return CoupledDesign(table, problem.analyse(table), plant, used, remarks=tuple(remarks))
