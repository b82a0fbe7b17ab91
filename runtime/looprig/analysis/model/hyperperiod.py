"""Runs one hyperperiod, the common period of all rates, on weight vectors in place of numbers.

A signal's value is a row of weights: on the inputs of this hyperperiod, and then on values from
earlier ones. The result is a time-invariant system with one step for each hyperperiod.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from looprig.analysis.model.recursion import Recursion
from looprig.errors import NotAnalysableError, TooLargeError
from looprig.lti.arrays import Floats, Ints

_MOST_WEIGHTS = 40_000_000
_HUGE = 1e100


def bounded(system: Recursion) -> Recursion:
    if not all((abs(part) < _HUGE).all() for part in (system.a, system.b, system.c, system.d)):
        raise NotAnalysableError("its signals overflow within one period; check the gains")
    return system


class Hyperperiod:
    """Register all signals and delays first: each delay widens the weight vectors."""

    def __init__(self, ticks: int, inputs: int) -> None:
        self.ticks = ticks
        self.width = inputs
        self.histories: list[History] = []
        # How many weights the histories hold.
        self.stored = 0
        self._inputs = inputs

    def zero(self) -> Floats:
        return np.zeros(self.width)

    def unit(self, column: int) -> Floats:
        weights = self.zero()
        weights[column] = 1.0
        return weights

    def finish(self, outputs: Sequence[Floats]) -> Recursion:
        """The values that a later hyperperiod uses become the variables."""
        rows: list[Floats] = []
        signals: list[int] = []
        sources, ages = np.zeros((2, self.width), np.int64)
        for number, history in enumerate(self.histories):
            hyperperiods, slots = np.divmod(
                np.array(list(history.columns), np.int64), history.slots
            )
            used, by_slot = np.unique(slots, return_inverse=True)
            columns = list(history.columns.values())
            sources[columns], ages[columns] = len(rows) + by_slot, -hyperperiods
            rows += [history.values[slot] for slot in used]
            signals += [number] * len(used)
        b, a = np.hsplit(np.reshape(rows, (len(rows), self.width)), [self._inputs])
        d, c = np.hsplit(np.array(outputs), [self._inputs])
        past = slice(self._inputs, None)
        return bounded(
            Recursion(a, b, c, d, sources[past], ages[past], np.array(signals, np.int64))
        )


class History:
    """A signal that is set every ``every`` ticks. Sample 0 is the first of this hyperperiod."""

    def __init__(self, hyperperiod: Hyperperiod, every: int) -> None:
        self.every = every
        self.slots = hyperperiod.ticks // every
        # The column of each sample from earlier hyperperiods that is used.
        self.columns: dict[int, int] = {}
        self.values = np.zeros((0, 0))
        self.count = 0
        self._hyperperiod = hyperperiod
        hyperperiod.histories.append(self)

    def reserve(self, samples: Iterable[int]) -> None:
        for sample in samples:
            if sample < 0 and sample not in self.columns:
                self.columns[sample] = self._hyperperiod.width
                self._hyperperiod.width += 1

    def reserve_delay(self, ticks: int) -> None:
        """For reading, on any tick, the value that stood so many ticks before."""
        self.reserve(
            range(-ticks // self.every, (self._hyperperiod.ticks - 1 - ticks) // self.every + 1)
        )

    def put(self, weights: Floats) -> None:
        if not self.count:
            self._hyperperiod.stored += self.slots * len(weights)
            if self._hyperperiod.stored > _MOST_WEIGHTS:
                raise TooLargeError("its rates are too far apart for its delays and filters")
            self.values = np.zeros((self.slots, len(weights)))
        self.values[self.count] = weights
        self.count += 1

    def at(self, tick: int) -> Floats:
        sample = tick // self.every
        return self.values[sample] if sample >= 0 else self._hyperperiod.unit(self.columns[sample])


class Section:
    """b(z⁻¹)/a(z⁻¹) in direct form II, stepped every ``every`` ticks."""

    def __init__(self, hyperperiod: Hyperperiod, every: int, b: ArrayLike, a: ArrayLike) -> None:
        top, bottom = np.asarray(b, float), np.asarray(a, float)
        taps = np.zeros((2, max(len(top), len(bottom))))
        taps[0, : len(top)], taps[1, : len(bottom)] = top / bottom[0], bottom / bottom[0]
        self._hyperperiod = hyperperiod
        self._direct = taps[0, 0]
        self._ages: Ints = 1 + np.flatnonzero(taps[:, 1:].any(axis=0))
        self._taps = taps[:, self._ages]
        self._history = History(hyperperiod, every)
        wanted = np.zeros(taps.shape[1] + self._history.slots, bool)
        for age in self._ages:
            wanted[max(1, age - self._history.slots + 1) : age + 1] = True
        earlier = np.flatnonzero(wanted)
        self._history.reserve((-earlier).tolist())
        self._columns = np.zeros(len(wanted), np.int64)
        self._columns[earlier] = list(self._history.columns.values())

    def step(self, weights: Floats) -> Floats:
        if not len(self._ages):
            return np.asarray(self._direct * weights)
        above, below = self.past()
        inner = weights - below
        self._history.put(inner)
        return np.asarray(self._direct * inner + above)

    def past(self) -> Floats:
        """The terms of b and of a on earlier samples. Where b[0] is 0, the first is the output."""
        now = self._history.count
        recent = int(np.searchsorted(self._ages, now, side="right"))
        sums = np.zeros((2, self._hyperperiod.width))
        sums[:, self._columns[self._ages[recent:] - now]] = self._taps[:, recent:]
        if recent > now / 2:
            # A view of the whole past spares a long filter a copy of it.
            taps = np.zeros((2, now))
            taps[:, now - self._ages[:recent]] = self._taps[:, :recent]
            sums += taps @ self._history.values[:now]
        elif recent:
            sums += self._taps[:, :recent] @ self._history.values[now - self._ages[:recent]]
        return sums
