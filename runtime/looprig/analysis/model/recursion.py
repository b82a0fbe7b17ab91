"""A linear system whose delays cost no states, so that 2000 ticks are as cheap as one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from looprig.lti.arrays import Complexes, Flags, Floats, Ints
from looprig.lti.statespace import Matrices

_ENTRIES_AT_ONCE = 500_000
_STEPS_AT_ONCE = 1024
_STRIDE = 64


@dataclass(frozen=True)
class Recursion:
    """v[k] = a·p[k] + b·u[k] and y[k] = c·p[k] + d·u[k].

    p[k][i] is the past value v[k − ages[i]][sources[i]].
    Frequencies are exponents: z = exp(s), with s per step.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    sources: Ints
    ages: Ints
    # For each variable, a number that it shares with the other samples of the same signal.
    signals: Ints

    @property
    def size(self) -> int:
        return len(self.a)

    @cached_property
    def memory(self) -> Ints:
        """How many past values of each variable matter."""
        longest = np.zeros(self.size, np.int64)
        np.maximum.at(longest, self.sources, self.ages)
        return longest

    @property
    def depth(self) -> int:
        """A bound on the delay along any path, in steps."""
        return sum(int(self.memory[self.signals == one].max()) for one in set(self.signals))

    @cached_property
    def links(self) -> Flags:
        """Whether variable i depends directly on variable j."""
        found = np.zeros((self.size, self.size), bool)
        rows, columns = np.nonzero(self.a)
        found[rows, self.sources[columns]] = True
        return found

    def between(self, inputs: Iterable[int], outputs: Iterable[int]) -> "Recursion":
        """These inputs and outputs, with only the variables on a path between them."""
        ins, outs = list(inputs), list(outputs)
        part = replace(self, b=self.b[:, ins], c=self.c[outs], d=self.d[np.ix_(outs, ins)])
        seen = np.isin(np.arange(self.size), self.sources[part.c.any(axis=0)])
        driven = np.asarray(part.b.any(axis=1))
        return part.only(_spread(self.links, driven) & _spread(self.links.T, seen))

    def only(self, kept: Flags) -> "Recursion":
        columns = kept[self.sources] & (self.a[kept].any(axis=0) | self.c.any(axis=0))
        sources = (np.cumsum(kept) - 1)[self.sources[columns]]
        a, c = self.a[kept][:, columns], self.c[:, columns]
        return Recursion(
            a, self.b[kept], c, self.d, sources, self.ages[columns], self.signals[kept]
        )

    def closed(self, count: int, gain: float = 1.0) -> "Recursion":
        """With ``gain`` times the first ``count`` outputs added to the first ``count`` inputs."""
        fed = gain * np.hstack([self.c[:count], self.d[:count]])
        if self.d[:count, :count].any():
            fed = np.asarray(np.linalg.solve(np.eye(count) - gain * self.d[:count, :count], fed))
        by_past, by_input = np.hsplit(fed, [len(self.ages)])
        b, d = self.b[:, :count], self.d[:, :count]
        c, direct = self.c.copy(), self.d.copy()
        moved = d.any(axis=1)
        c[moved] += d[moved] @ by_past
        direct[moved] += d[moved] @ by_input
        return replace(self, a=self.a + b @ by_past, b=self.b + b @ by_input, c=c, d=direct)

    def as_matrices(self) -> Matrices:
        """The block companion form, which has a state for each remembered sample."""
        kept, order = self.memory > 0, int(self.memory.sum())
        newest = np.cumsum(self.memory) - self.memory
        columns = newest[self.sources] + self.ages - 1
        a, b = np.eye(order, k=-1), np.zeros((order, self.b.shape[1]))
        c = np.zeros((len(self.c), order))
        a[newest[kept]] = 0
        a[np.ix_(newest[kept], columns)] = self.a[kept]
        b[newest[kept]], c[:, columns] = self.b[kept], self.c
        return Matrices(a, b, c, self.d)

    def response(self, s: Complexes) -> Complexes:
        """The transfer matrix at each z = exp(s)."""
        return self.evaluate(s, lambda _, seen, moved: seen @ moved + self.d)

    def evaluate(
        self, s: Complexes, combine: Callable[[Complexes, Complexes, Complexes], Complexes]
    ) -> Complexes:
        """``combine(s, C, X)`` piece by piece, where the transfer matrix is C·X + d."""
        pieces = []
        for part in self._pieces(s):
            matrix, seen = np.split(self._matrices(part), [self.size], axis=1)
            pieces.append(combine(part, seen, _solve(matrix, self.b)))
        return np.concatenate(pieces)

    def characteristic(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """The phase factor of χ = det(1 − a(z⁻¹)), which is 0 at the poles, and d(ln χ)/ds."""
        phases, slopes = [], []
        for part in self._pieces(s):
            matrix = self._matrices(part)[:, : self.size]
            change = self._matrices(part, derivative=True)[:, : self.size]
            phases.append(np.linalg.slogdet(matrix).sign)
            slopes.append(np.trace(_solve(matrix, change), axis1=1, axis2=2))
        return np.concatenate(phases), np.concatenate(slopes)

    def log_characteristic(self, s: Complexes) -> Complexes:
        """ln χ, up to whole turns."""
        found = [np.linalg.slogdet(self._matrices(one)[:, : self.size]) for one in self._pieces(s)]
        return np.concatenate([size + 1j * np.angle(phase) for phase, size in found])

    def simulate(self, inputs: Floats) -> Floats:
        """The outputs from rest, with one row of ``inputs`` for each step."""
        lead = int(self.ages.max(initial=0))
        values = np.vstack([np.zeros((lead, self.size)), inputs @ self.b.T])
        flat, a = values.reshape(-1), self.a
        places = (lead - self.ages) * self.size + self.sources
        for step, row in enumerate(values[lead:]):
            row += a.dot(flat[step * self.size :].take(places))
        outputs = inputs @ self.d.T
        used = self.c.any(axis=0)
        for first in range(0, len(inputs), _STEPS_AT_ONCE):
            steps = np.arange(first, min(len(inputs), first + _STEPS_AT_ONCE))
            outputs[steps] += flat[steps[:, None] * self.size + places[used]] @ self.c[:, used].T
        return outputs

    def _pieces(self, s: Complexes) -> list[Complexes]:
        entries = (self.size + len(self.c) + self.b.shape[1]) * self.size + len(self.ages)
        return np.array_split(s, 1 + len(s) * entries // _ENTRIES_AT_ONCE)

    @cached_property
    def _terms(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The ages, the entries of [1 − a; c] that vary, their weights by age, and all at z = 1."""
        stacked = np.vstack([-self.a, self.c])
        rows, columns = np.nonzero(stacked)
        ages, by_age = np.unique(self.ages[columns], return_inverse=True)
        entries, by_entry = np.unique(rows * self.size + self.sources[columns], return_inverse=True)
        weights = np.zeros((len(ages), len(entries)))
        weights[by_age, by_entry] = stacked[rows, columns]
        at_rest = np.eye(len(stacked), self.size).reshape(-1)
        at_rest[entries] += weights.sum(axis=0)
        return ages, entries, weights, at_rest

    def _matrices(self, s: Complexes, derivative: bool = False) -> Complexes:
        ages, entries, weights, at_rest = self._terms
        if derivative:
            weights = -ages[:, None] * weights
            at_rest = np.zeros_like(at_rest)
            at_rest[entries] = weights.sum(axis=0)
        matrices = np.tile(at_rest.astype(np.complex128), (len(s), 1))
        matrices[:, entries] += _weighted_changes(s, ages, weights)
        return matrices.reshape(len(s), self.size + len(self.c), self.size)


def _weighted_changes(s: Complexes, ages: Ints, weights: Floats) -> Complexes:
    """Σ weight·(z^−age − 1). Leaving the 1 out keeps the digits that fast sampling needs."""
    if len(ages) <= 2 * _STRIDE:
        return np.asarray(np.expm1(-s[:, None] * ages) @ weights)
    # With age = long + short, a long filter needs two small tables in place of one large one.
    longs, by_long = np.unique(ages - ages % _STRIDE, return_inverse=True)
    table = np.zeros((_STRIDE, len(longs), weights.shape[1]))
    table[ages % _STRIDE, by_long] = weights
    short = np.expm1(-s[:, None] * np.arange(_STRIDE)) @ table.reshape(_STRIDE, -1)
    long = np.expm1(-s[:, None] * longs)
    mixed = (1 + long)[:, None] @ short.reshape(len(s), len(longs), -1)
    return np.asarray(mixed[:, 0] + long @ table.sum(axis=0))


def _solve(matrices: Complexes, right: Floats | Complexes) -> Complexes:
    try:
        return np.linalg.solve(matrices, right).astype(np.complex128)
    except np.linalg.LinAlgError:
        # Exactly on a pole. Beside it the answer is huge, which serves as well as infinity.
        nudge = 1e-14j * np.eye(matrices.shape[1]) * (1 + abs(matrices).max(axis=2, keepdims=True))
        return np.linalg.solve(matrices + nudge, right).astype(np.complex128)


def _spread(links: Flags, reached: Flags) -> Flags:
    fresh = reached
    while fresh.any():
        fresh = links[:, fresh].any(axis=1) & ~reached
        reached = reached | fresh
    return reached
