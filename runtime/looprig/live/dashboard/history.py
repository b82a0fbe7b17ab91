"""The whole run's trends in little memory: the older the rows, the wider their slices."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from looprig.errors import InputError
from looprig.log.samples import Samples
from looprig.lti.arrays import Floats
from looprig.report.envelope import HIGH, LOW, envelope_of, rows_within, thinned, within

MOST_SLICES = 4096
_TIER_SLICES = 2048
_MOST_FRESH_ROWS = 64
_MOST_VALUES_FROM_DISK = 4_000_000


class History:
    """Tier k holds slices of 2ᵏ ticks, and hands its older half on when it is full.

    So a window that ends now always has about a thousand slices, and a run twice as long costs
    32 kB more a column. A close look at old rows reads them from ``recorded``. One thread adds and
    any may read, without a lock, because the state is replaced and never changed.
    """

    def __init__(
        self, row_type: np.dtype[np.void], period: float, recorded: Callable[[], Samples]
    ) -> None:
        self._period = period
        self._recorded = recorded
        self._empty = envelope_of(np.zeros(0, row_type))
        # The tiers, and the rows that are newer than all of them.
        self._state: tuple[list[Floats], Floats] = ([self._empty], self._empty)

    def add(self, rows: Samples) -> None:
        tiers, fresh = self._state
        fresh = np.concatenate([fresh, envelope_of(rows)])
        if len(fresh) > _MOST_FRESH_ROWS:
            tiers, fresh = self._absorb(tiers, fresh), self._empty
        self._state = (tiers, fresh)

    def between(self, start: float, end: float, ticks: int) -> Floats:
        """The envelope from ``start`` to ``end``, in slices of ``ticks`` or, if need be, more."""
        if start > end:
            return self._empty
        tiers, fresh = self._state
        parts = [within(part, start, end) for part in (*reversed(tiers), fresh)]
        found = np.concatenate(parts)
        if not len(found):
            return found
        span = (found[-1, HIGH, 0] - max(start, found[0, LOW, 0])) / self._period
        ticks = max(ticks, narrowest_slice(span))
        too_wide = sum(len(part) for part in parts[: max(0, len(tiers) - ticks.bit_length())])
        if too_wide:
            old = self._in_detail(found[:too_wide], start, end)
            found = np.concatenate([thinned(old, ticks, self._period), found[too_wide:]])
        return thinned(found, ticks, self._period)

    def _absorb(self, tiers: list[Floats], incoming: Floats) -> list[Floats]:
        tiers = list(tiers)
        level = 0
        while len(incoming):
            if level == len(tiers):
                tiers.append(self._empty)
            tier = np.concatenate([tiers[level], incoming])
            surplus = len(tier) - _TIER_SLICES // 2 if len(tier) > _TIER_SLICES else 0
            # A copy, because a view would keep the half that is handed on in memory.
            tiers[level] = tier[surplus:].copy() if surplus else tier
            level += 1
            incoming = thinned(tier[:surplus], 2**level, self._period)
        return tiers

    def _in_detail(self, coarse: Floats, start: float, end: float) -> Floats:
        """The recorded rows behind these slices, unless they are too many or not on the disk."""
        with suppress(InputError, OSError):
            rows = self._recorded()
            until = min(end, coarse[-1, HIGH, 0])
            first, last = rows_within(rows, start, until)
            affordable = (last - first) * coarse.shape[2] <= _MOST_VALUES_FROM_DISK
            if affordable and first < last and rows["t"][-1] >= until:
                return envelope_of(rows[first:last])
        return coarse


def narrowest_slice(span: float) -> int:
    """In ticks: the least power of two that parts ``span`` ticks into at most ``MOST_SLICES``."""
    return 1 << math.ceil(math.log2(max(1, span / MOST_SLICES)))
