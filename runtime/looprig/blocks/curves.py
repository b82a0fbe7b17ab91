"""Sensor curves: from what a converter reads, such as ohms or millivolts, to the signal."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Final

from looprig.blocks.angles import nearest_turn
from looprig.blocks.scale import Scale

ZERO_CELSIUS: Final = 273.15
_MOST_STEPS: Final = 200
_TOLERANCE: Final = 1e-14
# A standard curve is tabulated at this many points, between which its inverse is searched.
_GRID_POINTS: Final = 65


class Curve:
    def value(self, reading: float) -> float:
        """The signal. NaN for a reading outside the curve's domain."""
        raise NotImplementedError

    def reading(self, value: float) -> float:
        """The inverse, for a simulated sensor. A value out of reach gives a bad reading."""
        raise NotImplementedError

    def why_bad(self, reading: float) -> str:
        return f"the curve has no value at {reading:g}"


class Polynomial:
    """By Horner's rule. The coefficients are in rising powers."""

    def __init__(self, coefficients: list[float]) -> None:
        self._falling = coefficients[::-1]

    def at(self, x: float) -> float:
        total = 0.0
        for coefficient in self._falling:
            total = total * x + coefficient
        return total


class Piecewise(Polynomial):
    """Polynomials that follow each other at the ``joints``.

    ``bump`` is (a, b, c), and adds a·exp(b·(x − c)²) above 0, as type K has it.
    """

    def __init__(
        self, joints: list[float], pieces: list[list[float]], bump: tuple[float, float, float]
    ) -> None:
        super().__init__([])
        self._joints = joints
        self._pieces = [Polynomial(piece) for piece in pieces]
        self._height, self._width, self._centre = bump

    def at(self, x: float) -> float:
        total = self._pieces[bisect_left(self._joints, x)].at(x)
        if self._height != 0.0 and x > 0.0:
            total += self._height * math.exp(self._width * (x - self._centre) * (x - self._centre))
        return total


def solve(law: Polynomial, y: float, a: float, b: float) -> float:
    """Where ``law`` is y between a and b, by regula falsi in its Illinois form. Else NaN."""
    at_a, at_b = law.at(a) - y, law.at(b) - y
    if at_a == 0.0:
        return a
    if not (at_a < 0.0 <= at_b or at_b <= 0.0 < at_a):
        return math.nan
    for _ in range(_MOST_STEPS):
        if at_b == 0.0 or abs(b - a) <= _TOLERANCE * abs(b):
            break
        x = b - at_b * (b - a) / (at_b - at_a)
        at_x = law.at(x) - y
        if (at_x < 0.0) != (at_b < 0.0):
            a, at_a = b, at_b
        else:
            at_a *= 0.5
        b, at_b = x, at_x
    return b


class PolynomialCurve(Curve):
    """``edges`` bound the stretches on which it only rises or falls, the likeliest first."""

    def __init__(self, coefficients: list[float], edges: list[tuple[float, float]]) -> None:
        self._law = Polynomial(coefficients)
        self._edges = edges

    def value(self, reading: float) -> float:
        value = self._law.at(reading)
        return value if math.isfinite(value) else math.nan

    def reading(self, value: float) -> float:
        for start, end in self._edges:
            found = math.nan
            if math.isfinite(end):
                found = solve(self._law, value, start, end)
            else:
                # Search outward in steps that double.
                near, step = start, math.copysign(1.0, end)
                while math.isnan(found) and abs(step) < 1e15:
                    found = solve(self._law, value, near, near + step)
                    near += step
                    step *= 2.0
            if not math.isnan(found):
                return found
        return math.nan


def interpolate(xs: list[float], ys: list[float], x: float) -> float:
    """Straight lines between the points, and flat beyond the ends. Equal xs make a jump."""
    after = bisect_right(xs, x)
    if after == 0 or after == len(xs):
        return ys[min(after, len(xs) - 1)]
    share = (x - xs[after - 1]) / (xs[after] - xs[after - 1])
    return ys[after - 1] + (ys[after] - ys[after - 1]) * share


class TableCurve(Curve):
    """Straight lines between points whose readings rise."""

    def __init__(self, readings: list[float], values: list[float]) -> None:
        self._readings = readings
        self._values = values
        self._last_line = 1

    def value(self, reading: float) -> float:
        inside = self._readings[0] <= reading <= self._readings[-1]
        return interpolate(self._readings, self._values, reading) if inside else math.nan

    def reading(self, value: float) -> float:
        if math.isnan(value):
            return value
        readings, values = self._readings, self._values
        # A plant moves little from tick to tick, so search outward from the last line.
        for step in range(2 * len(values)):
            end = self._last_line + ((step + 1) // 2 if step % 2 else -step // 2)
            if 0 < end < len(values):
                first, last = values[end - 1], values[end]
                if min(first, last) <= value <= max(first, last):
                    self._last_line = end
                    share = (value - first) / (last - first) if last != first else 0.0
                    width = readings[end] - readings[end - 1]
                    return min(readings[end - 1] + share * width, readings[end])
        beyond = 0.01 * (readings[-1] - readings[0])
        at_start = abs(value - values[0]) < abs(value - values[-1])
        return readings[0] - beyond if at_start else readings[-1] + beyond

    def why_bad(self, reading: float) -> str:
        low, high = self._readings[0], self._readings[-1]
        return f"{reading:g} is outside the table, which goes from {low:g} to {high:g}"


class Thermistor(Curve):
    """Steinhart and Hart's 1/T = a + b·ln R + c·(ln R)³, with T in kelvin and R in ohms.

    With ``series`` above 0, the reading is the share of the supply at the middle of a divider.
    """

    def __init__(self, a: float, b: float, c: float, series: float, high_side: bool) -> None:
        self._law = Polynomial([a, b, 0.0, c])
        self._series = series
        self._high_side = high_side
        # With a negative c, the equation turns back beyond this ln R.
        self._reach = min(100.0, math.sqrt(-b / (3.0 * c))) if c < 0.0 else 100.0

    def value(self, reading: float) -> float:
        ohms = self._ohms(reading)
        if not 0.0 < ohms < math.inf or abs(math.log(ohms)) > self._reach:
            return math.nan
        inverse = self._law.at(math.log(ohms))
        return 1.0 / inverse - ZERO_CELSIUS if inverse > 0.0 else math.nan

    def reading(self, value: float) -> float:
        if not value > -ZERO_CELSIUS:
            return math.nan
        ohms = math.exp(solve(self._law, 1.0 / (value + ZERO_CELSIUS), -self._reach, self._reach))
        if self._series == 0.0:
            return ohms
        return (self._series if self._high_side else ohms) / (ohms + self._series)

    def why_bad(self, reading: float) -> str:
        unit = "of the supply" if self._series != 0.0 else "Ω"
        fault = "open" if self._ohms(reading) > 1.0 else "shorted"
        return f"{reading:g} {unit} is outside the thermistor's curve, so it may be {fault}"

    def _ohms(self, reading: float) -> float:
        if self._series == 0.0:
            return reading
        share = 1.0 - reading if self._high_side else reading
        return self._series * share / (1.0 - share) if share < 1.0 else math.inf


class StandardCurve(Curve):
    """A sensor whose standard gives the reading as a rising function of the temperature in °C."""

    def __init__(
        self, law: Polynomial, ends: tuple[float, float], slack: float, unit: str, label: str
    ) -> None:
        """A reading up to ``slack`` past an end counts as that end: printed tables are rounded."""
        self.law = law
        self._low, self._high = ends
        self._slack = slack
        self._unit = unit
        self._label = label
        step = (self._high - self._low) / (_GRID_POINTS - 1)
        self._grid = [self._low + step * n for n in range(_GRID_POINTS - 1)] + [self._high]
        self._readings = [law.at(point) for point in self._grid]

    def value(self, reading: float) -> float:
        readings = self._readings
        if not readings[0] - self._slack <= reading <= readings[-1] + self._slack:
            return math.nan
        if reading <= readings[0] or reading >= readings[-1]:
            return self._low if reading <= readings[0] else self._high
        end = bisect_right(readings, reading)
        return solve(self.law, reading, self._grid[end - 1], self._grid[end])

    def reading(self, value: float) -> float:
        if self._low <= value <= self._high or math.isnan(value):
            return self.law.at(value)
        beyond = 0.01 * (self._readings[-1] - self._readings[0])
        return self._readings[0] - beyond if value < self._low else self._readings[-1] + beyond

    def why_bad(self, reading: float) -> str:
        return (
            f"{reading:g} {self._unit} is outside the curve of {self._label}, which goes from "
            f"{self._low:g} to {self._high:g} °C"
        )


class Thermocouple(Curve):
    """The voltage that the cold junction takes away is added before the curve is applied."""

    def __init__(
        self,
        curve: StandardCurve,
        ends: tuple[float, float],
        junction: Callable[[], float],
        name: str,
    ) -> None:
        """``junction`` gives that temperature in °C, which must lie within ``ends``."""
        self._curve = curve
        self._low, self._high = ends
        self._junction = junction
        self._name = name

    def value(self, reading: float) -> float:
        return self._curve.value(reading + self._lost())

    def reading(self, value: float) -> float:
        return self._curve.reading(value) - self._lost()

    def why_bad(self, reading: float) -> str:
        junction = self._junction()
        if math.isnan(junction):
            return f"its cold junction, {self._name}, is bad"
        if math.isnan(self._lost()):
            return f"its cold junction, {self._name}, reads {junction:g} °C, outside the curve"
        return f"with the cold junction's share, {self._curve.why_bad(reading + self._lost())}"

    def _lost(self) -> float:
        junction = self._junction()
        return self._curve.law.at(junction) if self._low <= junction <= self._high else math.nan


class SensorScale(Scale):
    """A simulated sensor ahead of its converter: it inverts a curve, or wraps about ``middle``."""

    def __init__(
        self, converter: Scale | None, curve: Curve | None, wrap: float, middle: float
    ) -> None:
        super().__init__((0.0, 1.0), (0.0, 1.0))
        self._converter = converter
        self._curve = curve
        self._wrap = wrap
        self._middle = middle

    def to_raw(self, value: float) -> float:
        if self._wrap != 0.0:
            value = nearest_turn(value, self._middle, self._wrap)
        if self._curve is not None:
            value = self._curve.reading(value)
        return value if self._converter is None else self._converter.to_raw(value)
