"""A fitted model, with what is known of its worth."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from looprig.identify.models.fits import Parameter
from looprig.identify.models.quantised import Converter
from looprig.identify.record import Record
from looprig.identify.spectrum import FrequencyResponse, estimate_response
from looprig.identify.validation import Validation
from looprig.lti.arrays import Floats


@dataclass(frozen=True, eq=False)
class Identification:
    """A fitted model. ``model`` and ``operating_point`` are the tables of a rig file's plant.

    Lags and delays are in seconds, and ``noise`` is in the unit of the output.

    >>> from looprig import identify
    >>> import numpy as np
    >>> t = np.arange(100.0)
    >>> record = identify.Record(t, u=t >= 10, y=2 * (1 - np.exp(-np.maximum(t - 13, 0) / 10)))
    >>> found = identify.fit_model(record, "fopdt")
    >>> round(found.fit_percent), found.plant_table()["input"]
    (100, 'u')
    """

    kind: str
    model: dict[str, Any]
    operating_point: dict[str, float]
    start: str
    fit_percent: float
    parameters: dict[str, Parameter]
    # The root mean square of the residual.
    noise: float
    validation: Validation | None
    warnings: tuple[str, ...]
    # What was fitted, and the model's free run on its rows; NaN where the sample is bad.
    record: Record = field(repr=False)
    simulated: Floats = field(repr=False)
    # The times of the samples that were left out as outliers.
    left_out: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    # With several inputs, the output without the responses to the others.
    share: Floats | None = field(default=None, repr=False)
    # The sensor, where the model was fitted to its codes.
    converter: Converter | None = field(default=None, repr=False)

    def frequency_response(self) -> FrequencyResponse | None:
        """Estimated from the data, and not from the model. None for a very short record."""
        record = self.record if self.share is None else replace(self.record, y=self.share)
        return estimate_response(record, self.start == "rest")

    def plant_table(self) -> dict[str, Any]:
        """The keys of a rig file's ``[plants.NAME]``, without digits that mean nothing."""
        table = {
            "input": self.record.input,
            "output": self.record.output,
            # The poles of a difference equation hang on the last digits of its coefficients.
            "model": self.model if "b" in self.model else _rounded(self.model, 6),
            "operating_point": _rounded(self.operating_point, 9),
        }
        # Plants that share an output add up, so only the one with the offset has the noise.
        return table | {"noise": _rounded(self.noise, 2)} if "offset" in self.parameters else table

    def as_json(self) -> dict[str, Any]:
        estimate = self.frequency_response()
        return {
            "kind": self.kind,
            "input": self.record.input,
            "output": self.record.output,
            "model": self.model,
            "operating_point": self.operating_point,
            "start": self.start,
            "fit_percent": self.fit_percent,
            "noise": self.noise,
            "parameters": {name: asdict(value) for name, value in self.parameters.items()},
            "validation": self.validation and asdict(self.validation),
            "frequency_response": estimate and estimate.as_json(),
            "samples": int(self.record.good.sum()),
            "left_out": (self.left_out - self.record.t[0]).tolist(),
            "reading": list(self.record.notes),
            "warnings": list(self.warnings),
        }


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
