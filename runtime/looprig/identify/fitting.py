"""From records to models, with what is known of their worth."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from looprig.errors import InputError
from looprig.identify.doubts import doubts, drift_doubt, require_an_experiment, wild_sample_doubt
from looprig.identify.models.fits import Fit, fit_percent
from looprig.identify.models.simulation_error import SimulationFit
from looprig.identify.models.superposition import own_response, seen_from
from looprig.identify.record import Record
from looprig.identify.result import Identification
from looprig.identify.selection.choice import choose, on_grid
from looprig.identify.selection.outliers import describe_outliers, resistant_fit
from looprig.identify.selection.refinement import refined
from looprig.identify.selection.request import DISCRETE, Fixed, Request, checked_request
from looprig.identify.selection.several import ambiguous_paths, choose_paths, overlooked_inputs
from looprig.identify.validation import Validation, validate_on, validate_within


def fit_model(
    record: Record,
    model: str = "auto",
    *,
    start: str = "auto",
    orders: Sequence[int] | None = None,
    detrend: bool | None = None,
    fix: Fixed | None = None,
    keep_outliers: bool = False,
    validate: Record | None = None,
    for_design: bool = False,
) -> Identification:
    """Fit a model of the named form, or the simplest that will do.

    ``start`` is ``rest``, ``free`` or ``auto``. ``orders`` is (na, nb, nk) of a discrete model.
    ``detrend`` fits a linear drift always, never, or by default where the data shows one.
    ``fix`` holds values or (low, high) ranges, as in ``{"delay": 5, "lag": (10, None)}``.
    ``validate`` is a second record to score the model on. ``for_design`` refines a continuous
    model as autotune does: it is fitted to the codes of a coarse sensor by maximum likelihood, and
    a short second lag is accepted on less evidence.

    Lags and delays are in seconds, and the gain is in units of the output for each unit of input.

    >>> from looprig import identify
    >>> import numpy as np
    >>> t = np.arange(100.0)
    >>> record = identify.Record(t, u=t >= 10, y=2 * (1 - np.exp(-np.maximum(t - 13, 0) / 10)))
    >>> model = identify.fit_model(record, "fopdt").model
    >>> round(model["gain"], 1), round(model["lags"][0]), round(model["delay"])
    (2.0, 10, 3)
    """
    require_an_experiment(record)
    request = checked_request(record, model, start, orders, detrend, fix)
    request = replace(request, for_design=for_design)
    return _fit_output(record, [record.input], request, keep_outliers, validate)[0]


def fit_paths(
    records: Sequence[Record],
    model: str = "auto",
    *,
    start: str = "auto",
    orders: Sequence[int] | None = None,
    detrend: bool | None = None,
    fix: Fixed | None = None,
    keep_outliers: bool = False,
    validate: Sequence[Record] | None = None,
) -> list[Identification]:
    """A model for each record, where the records of one output are fitted together and add up.

    There is a record for each pair of an input and an output, as ``read_records`` gives them.
    The first path of each output carries its level and its noise. The rest is as in ``fit_model``.

    >>> from looprig import identify
    >>> import numpy as np
    >>> t = np.arange(100.0)
    >>> y = 2 * (1 - np.exp(-np.maximum(t - 13, 0) / 10))
    >>> a, b = identify.Record(t, t >= 10, y, output="a"), identify.Record(t, t >= 10, -3 * y)
    >>> [round(path.model["gain"], 1) for path in identify.fit_paths([a, b], "fopdt")]
    [2.0, -6.0]
    """
    if validate is not None and len(validate) != len(records):
        raise InputError("the validation needs a record for each one that is fitted")
    found: dict[int, Identification] = {}
    for output in dict.fromkeys(record.output for record in records):
        places = [n for n, record in enumerate(records) if record.output == output]
        group = [records[n] for n in places]
        inputs = [record.input for record in group]
        for record in group:
            require_an_experiment(record)
            request = checked_request(record, model, start, orders, detrend, fix)
        if len(group) > 1 and request.model in DISCRETE:
            raise InputError(f"--model {request.model} takes one input; choose a continuous model")
        joined = _joined(group, inputs)
        _require_separate_moves(joined, inputs)
        second = _joined([validate[n] for n in places], inputs) if validate else None
        paths = _fit_output(joined, inputs, request, keep_outliers, second)
        found.update(zip(places, paths, strict=True))
    return [found[n] for n in range(len(records))]


def _joined(records: list[Record], names: list[str]) -> Record:
    """The first record, with the inputs of the rest among its others, under these names."""
    first = records[0]
    if len(set(names)) < len(names) or any(not np.array_equal(first.t, r.t) for r in records):
        raise InputError("the records of one output need the same times, and different inputs")
    chosen = [replace(r.as_other_input, name=n) for r, n in zip(records, names, strict=True)]
    others = (*chosen[1:], *(other for other in first.others if other.name not in names))
    return replace(first, input=names[0], others=others)


def _require_separate_moves(record: Record, inputs: list[str]) -> None:
    moves = np.array([r.u - r.resting_input for r in map(record.driven_by, inputs)])
    moves /= np.linalg.norm(moves, axis=1, keepdims=True)
    if np.linalg.eigvalsh(moves @ moves.T)[0] < 1e-9:
        raise InputError(
            f"{' and '.join(inputs)} move in proportion, so their effects cannot be told apart; "
            "move them at different times, or give one --input"
        )


def _fit_output(
    record: Record, inputs: list[str], request: Request, keep_outliers: bool, second: Record | None
) -> list[Identification]:
    chooser: Callable[[Record], Fit] = (
        (lambda part: choose(part, request))
        if len(inputs) == 1
        else (lambda part: choose_paths(part, inputs, request))
    )
    warnings, left_out = list(record.warnings), np.zeros(0)
    if keep_outliers:
        sample = chooser(record)
        warnings += wild_sample_doubt(sample)
    else:
        sample, outliers = resistant_fit(record, chooser)
        if outliers.any():
            warnings.append(describe_outliers(record, outliers))
            record, left_out = record.without(outliers), record.t[outliers]
    warnings += overlooked_inputs(sample, record, inputs)
    if request.detrend is None:
        warnings += drift_doubt(sample)
    fit, converter = _on_every_sample(sample, record), None
    if request.for_design and isinstance(fit, SimulationFit) and fit.kind not in DISCRETE:
        fit, converter = refined(fit, request.model == "auto" and not request.limits)
    warnings += request.bounds_reached(fit)
    if second is None:
        validation = validate_within(sample, inputs)
    else:
        validation = validate_on(fit, second, inputs, keep_outliers)
    if len(inputs) == 1:
        warnings += doubts(record, fit, sample, validation)
        found = _identification(fit, validation, warnings)
        return [replace(found, left_out=left_out, converter=converter)]
    assert isinstance(fit, SimulationFit)
    assert isinstance(sample, SimulationFit)
    warnings += ambiguous_paths(sample)
    paths = []
    for name in inputs:
        path = seen_from(fit, name)
        own = doubts(record.driven_by(name), path, sample, validation)
        named = [f"{name} to {record.output}: {doubt}" for doubt in own]
        paths.append(_path(path, validation, [*warnings, *named], first=name == inputs[0]))
    return [replace(found, left_out=left_out) for found in paths]


def _on_every_sample(sample: Fit, record: Record) -> Fit:
    whole = on_grid(record) if sample.kind in DISCRETE else record
    if (first := sample.record.measured[0][0]) > whole.measured[0][0] and sample.free:
        note = (
            f"the first {first - whole.t[0]:.4g} s do not count: they respond to an earlier input"
        )
        whole = replace(whole.without(whole.t < first), notes=(*whole.notes, note))
        return sample.refit(whole)
    return sample if len(sample.residual) == whole.good.sum() else sample.refit(whole)


def _identification(fit: Fit, validation: Validation | None, warnings: list[str]) -> Identification:
    record = fit.record
    y = record.measured[1]
    simulated = np.full(len(record), np.nan)
    simulated[record.good] = y - fit.residual
    return Identification(
        fit.kind,
        *fit.tables(),
        "free" if fit.free else "rest",
        fit_percent(y, y - fit.residual),
        fit.parameters,
        float(np.sqrt(np.mean(fit.residual**2))),
        validation,
        tuple(warnings),
        record,
        simulated,
    )


def _path(
    fit: SimulationFit, validation: Validation | None, warnings: list[str], first: bool
) -> Identification:
    found = _identification(fit, validation, warnings)
    share = np.full(len(fit.record), np.nan)
    share[fit.record.good] = own_response(fit) + fit.residual
    if first:
        return replace(found, share=share)
    return replace(
        found,
        share=share,
        operating_point={**found.operating_point, "output": 0.0},
        parameters={k: v for k, v in found.parameters.items() if k not in ("offset", "drift")},
    )
