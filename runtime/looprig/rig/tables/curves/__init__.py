"""The tables that an input's ``convert`` takes."""

import math
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, model_validator

from looprig.blocks import curves
from looprig.rig.tables.base import Number, Pair, PathText, Positive, Table, Whole, file_path
from looprig.rig.tables.curves.thermocouples import EDGES, K_BUMP, POLYNOMIALS
from looprig.rig.tables.problems import by_type, chosen_from

_Span = tuple[float, float] | None

MAX_POINTS = 100_000
_NO_BUMP = (0.0, 0.0, 0.0)
# Callendar and Van Dusen's coefficients for platinum, as IEC 60751 has them.
_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12
# Up to 42 °C, two temperatures give each voltage of type B.
_LOWEST_OF_TYPE_B = 50.0
_TEMPERATURE = re.compile(r"temp|celsius|kelvin|°|[(\[/_] ?(deg ?)?[CK]\b|^[TK]$", re.IGNORECASE)


class CurveTable(Table):
    @property
    def junction_input(self) -> str | None:
        """The input that the curve reads besides its own."""
        return None

    def curve(self, span: _Span, junction: Callable[[], float]) -> curves.Curve:
        """``span`` is the input's ``range``, and ``junction`` reads ``junction_input``."""
        raise NotImplementedError


class ThermistorTable(CurveTable):
    type: Literal["thermistor"]
    r25: Positive | None = None
    beta: Positive | None = None
    a: Number | None = None
    b: Positive | None = None
    c: Number | None = None
    series: Positive | None = None
    high_side: bool = False

    @model_validator(mode="after")
    def _one_equation(self) -> Self:
        if self.given("r25", "beta", "a", "b", "c") not in (["r25", "beta"], ["a", "b", "c"]):
            raise ValueError("give either r25 and beta, or a, b and c")
        if self.high_side and self.series is None:
            raise ValueError("high_side needs series, the other resistor of the divider in ohms")
        if self.b is not None and (
            self.b > 0.01 or abs(self.a or 0) > 0.1 or abs(self.c or 0) > 1e-3
        ):
            raise ValueError("write a, b and c with their powers of ten, as in b = 2.341e-4")
        return self

    def curve(self, span: _Span, junction: Callable[[], float]) -> curves.Curve:
        a, b = self.a or 0.0, self.b or 0.0
        if self.r25 and self.beta:
            # The beta equation is Steinhart and Hart's without its cubic term.
            a, b = 1 / (25 + curves.ZERO_CELSIUS) - math.log(self.r25) / self.beta, 1 / self.beta
        return curves.Thermistor(a, b, self.c or 0.0, self.series or 0.0, self.high_side)


class RtdTable(CurveTable):
    type: Literal["rtd"]
    r0: Positive = 100.0

    def curve(self, span: _Span, junction: Callable[[], float]) -> curves.Curve:
        pieces = [[self.r0 * c for c in p] for p in ([1, _A, _B, -100 * _C, _C], [1, _A, _B])]
        law = curves.Piecewise([0.0], pieces, _NO_BUMP)
        return curves.StandardCurve(law, (-200.0, 850.0), 5e-5 * self.r0, "Ω", f"a Pt{self.r0:g}")


def _upper_case(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _junction(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError("expected a temperature in °C, or the name of an input")
    return float(value)


class ThermocoupleTable(CurveTable):
    type: Literal["thermocouple"]
    kind: Annotated[Literal["B", "E", "J", "K", "N", "R", "S", "T"], BeforeValidator(_upper_case)]
    cold_junction: Annotated[
        float | str, PlainValidator(_junction, json_schema_input_type=float | str)
    ]

    @model_validator(mode="after")
    def _junction_on_the_curve(self) -> Self:
        low, *_, high = EDGES[self.kind]
        if isinstance(self.cold_junction, float) and not low <= self.cold_junction <= high:
            raise ValueError(f"cold_junction must lie from {low:g} to {high:g} °C")
        return self

    @property
    def junction_input(self) -> str | None:
        return self.cold_junction if isinstance(self.cold_junction, str) else None

    def curve(self, span: _Span, junction: Callable[[], float]) -> curves.Curve:
        kind, given = self.kind, self.cold_junction
        low, *joints, high = EDGES[kind]
        law = curves.Piecewise(joints, POLYNOMIALS[kind], K_BUMP if kind == "K" else _NO_BUMP)
        ends = (_LOWEST_OF_TYPE_B if kind == "B" else low, high)
        standard = curves.StandardCurve(law, ends, 5e-4, "mV", f"type {kind}")
        source = junction if isinstance(given, str) else lambda: float(given)
        return curves.Thermocouple(standard, (low, high), source, str(given))


class PointsTable(CurveTable):
    type: Literal["table"]
    points: Annotated[list[Pair], Field(max_length=MAX_POINTS)] | None = None
    file: PathText | None = None
    columns: Annotated[list[Whole | str], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise ValueError("give either points = [[x, y], ...] or file")
        if self.columns and self.file is None:
            raise ValueError("columns needs file")
        if self.points is not None:
            _in_order(self.points)
        return self

    def with_points(self, folder: Path) -> Self:
        """With the points of its file, whose path counts from ``folder``."""
        if self.file is None:
            return self
        # Imported late, because few rigs have such a file.
        from looprig.sheets.table import read_table

        table = read_table(file_path(self.file, folder))
        if self.columns is None and len(table.cells) != 2:
            raise ValueError(
                f"{self.file} has {len(table.cells)} columns of numbers; choose the reading's "
                "and the signal's by header or by number, as in columns = [2, 3]"
            )
        first, second = (bool(_TEMPERATURE.search(name)) for name in table.names[:2])
        if self.columns is None and first and not second:
            # Data sheets list the temperature first, and that would turn the curve inside out.
            raise ValueError(
                f"{self.file} begins with {table.names[0]}, but the reading comes first; "
                "write columns = [2, 1], or columns = [1, 2] if the order is meant"
            )
        x, y = (table.numbers(table.position(column)) for column in self.columns or (1, 2))
        if len(x) > MAX_POINTS:
            raise ValueError(f"{self.file} has more than the limit of {MAX_POINTS} points")
        return self.model_copy(update={"points": _in_order(list(zip(x, y, strict=True)))})

    def curve(self, span: _Span, junction: Callable[[], float]) -> curves.Curve:
        points = _in_order(self.points or [])
        return curves.TableCurve([x for x, _ in points], [y for _, y in points])


def _in_order(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    ordered = sorted(set(points))
    if len(ordered) < 2:
        raise ValueError("a table needs at least two different points")
    for (x, y), (next_x, next_y) in pairwise(ordered):
        if x == next_x:
            raise ValueError(f"the reading {x:g} has two values, {y:g} and {next_y:g}; keep one")
    return ordered


class PolynomialTable(CurveTable):
    type: Literal["polynomial"]
    coefficients: Annotated[list[Number], Field(max_length=32)]

    @model_validator(mode="after")
    def _not_constant(self) -> Self:
        if not any(self.coefficients[1:]):
            raise ValueError("it is constant; give coefficients in rising powers, as in [0, 2.5]")
        return self

    def curve(self, span: _Span, junction: Callable[[], float]) -> curves.Curve:
        roots = np.polynomial.Polynomial(self.coefficients).trim().deriv().roots()
        low, high = sorted(span) if span else (0.0, math.inf)
        turns = [float(root.real) for root in roots if not root.imag]
        edges = sorted({-math.inf, low, *turns, high, math.inf})
        # A simulated sensor prefers small readings within its range, or else positive ones.
        stretches = [(a, b) if abs(a) <= abs(b) else (b, a) for a, b in pairwise(edges)]
        stretches.sort(key=lambda ends: (min(ends) < low or max(ends) > high, abs(ends[0])))
        return curves.PolynomialCurve(self.coefficients, stretches)


_CURVES: dict[str, type[CurveTable]] = by_type(
    [ThermistorTable, RtdTable, ThermocoupleTable, PointsTable, PolynomialTable]
)
ConvertTable = Annotated[SerializeAsAny[CurveTable], chosen_from(_CURVES)]
