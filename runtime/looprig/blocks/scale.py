"""The straight line between a device's numbers and what they mean."""

import math


class Scale:
    """Maps ``raw`` onto ``span``. With ``codes``, raw values are the whole numbers between them."""

    def __init__(
        self,
        raw: tuple[float, float],
        span: tuple[float, float],
        codes: tuple[float, float] | None = None,
    ) -> None:
        self._raw_start = raw[0]
        self._raw_width = raw[1] - raw[0]
        self._start = span[0]
        self._width = span[1] - span[0]
        self.quantised = codes is not None
        self.lowest_code = -math.inf if codes is None else codes[0]
        self.highest_code = math.inf if codes is None else codes[1]

    def from_raw(self, raw: float) -> float:
        return self._start + (raw - self._raw_start) * self._width / self._raw_width

    def to_exact_raw(self, value: float) -> float:
        return self._raw_start + (value - self._start) * self._raw_width / self._width

    def to_raw(self, value: float) -> float:
        """The nearest raw value that the device has. It saturates, and never wraps."""
        raw = self.to_exact_raw(value)
        if not self.quantised or raw != raw:
            return raw
        return float(math.floor(min(max(raw, self.lowest_code), self.highest_code) + 0.5))
