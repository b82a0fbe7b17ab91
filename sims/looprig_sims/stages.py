"""The arithmetic of one simulated tick: stages that work on a shared list of cells."""

import math

from looprig.native import mypyc_attr

# The cell that gets a sum, and the weight and cell of each of its terms.
Row = tuple[int, list[tuple[float, int]]]


@mypyc_attr(allow_interpreted_subclasses=True)
class PlantStage:
    def run(self, cells: list[float], tick: int) -> None:
        """Do this stage's part of the step from ``tick`` to ``tick + 1``."""
        raise NotImplementedError


class _Term:
    """The compiled build keeps an object's numbers unboxed, and a tuple's not."""

    def __init__(self, weight: float, cell: int, target: int) -> None:
        self.weight = weight
        self.cell = cell
        # The cell that gets the sum if this is its last term, or -1.
        self.target = target


class Sums(PlantStage):
    """Weighted sums, one after the other."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self._terms: list[_Term] = []
        for target, terms in rows:
            self._terms += [_Term(weight, cell, -1) for weight, cell in terms or [(0.0, target)]]
            self._terms[-1].target = target

    def run(self, cells: list[float], tick: int) -> None:
        total = 0.0
        for term in self._terms:
            total += term.weight * cells[term.cell]
            if term.target >= 0:
                cells[term.target] = total
                total = 0.0


class _Tap:
    def __init__(self, age: int, cell: int) -> None:
        self.age = age
        self.cell = cell


class Delay(PlantStage):
    """Copies earlier values of one cell into others: ``taps`` pairs an age in ticks with a cell."""

    def __init__(self, source: int, taps: list[tuple[int, int]]) -> None:
        self._source = source
        self._taps = [_Tap(age, cell) for age, cell in taps]
        self._past = [0.0] * (max(age for age, _ in taps) + 1)

    def run(self, cells: list[float], tick: int) -> None:
        length = len(self._past)
        newest = tick % length
        self._past[newest] = cells[self._source]
        for tap in self._taps:
            at = newest - tap.age
            cells[tap.cell] = self._past[at if at >= 0 else at + length]


class Every(PlantStage):
    """Runs a stage on one tick in every ``period``."""

    def __init__(self, stage: PlantStage, period: int, phase: int) -> None:
        self._stage = stage
        self._period = period
        self._phase = phase

    def run(self, cells: list[float], tick: int) -> None:
        if tick % self._period == self._phase:
            self._stage.run(cells, tick)


class Follow(PlantStage):
    """Copies cells from another list: ``pairs`` gives the place there and the cell here.

    A cell keeps its last value while the source is NaN, which would stay in a plant for good.
    """

    def __init__(self, source: list[float], pairs: list[tuple[int, int]]) -> None:
        self._source = source
        self._pairs = pairs

    def run(self, cells: list[float], tick: int) -> None:
        for place, cell in self._pairs:
            value = self._source[place]
            if not math.isnan(value):
                cells[cell] = value


class StageRunner:
    """The cells as they stand at ``tick``."""

    def __init__(self, cells: list[float], stages: list[PlantStage]) -> None:
        self.cells = cells
        self.stages = stages
        self.tick = 0

    def advance_to(self, tick: int) -> None:
        while self.tick < tick:
            for stage in self.stages:
                stage.run(self.cells, self.tick)
            self.tick += 1
