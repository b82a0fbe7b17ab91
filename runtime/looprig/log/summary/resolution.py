"""How finely each signal must be shown, so that its noise and its loop's error can be read."""

import numpy as np

from looprig.log.samples import Samples
from looprig.lti.arrays import Floats
from looprig.rig.channels import input_channels, output_channels
from looprig.rig.columns import demand_column, filtered_column, setpoint_column
from looprig.rig.model import Rig

_RECENT_ROWS = 128
# A signal is noisy if its recent moves reverse this often, at intervals that differ this much.
_LEAST_REVERSALS, _UNEVEN = 4, 2.5
# Without noise, this share of a signal's range of movement is shown.
_SHARE_OF_RANGE = 1e-3
# As shares of the value: a smaller error has settled, and a smaller move is rounding.
_SETTLED, _ROUNDING = 1e-8, 1e-13


class Resolutions:
    def __init__(self, rig: Rig) -> None:
        self._signals = [*rig.inputs, *rig.outputs]
        self._seen = [filtered_column(name) for name in rig.inputs] + list(rig.outputs)
        self._loops = input_channels(rig)
        # The other columns, each with the signal whose unit it has.
        self._alike = [(filtered_column(name), name) for name in rig.inputs]
        self._alike += [(setpoint_column(name), signal) for name, signal in self._loops.items()]
        for name, driven in output_channels(rig).items():
            self._alike.append((demand_column(name), self._loops.get(driven, driven)))
        self._recent: Samples | None = None
        self._low = np.full(len(self._signals), np.nan)
        self._high = self._low.copy()

    def add(self, rows: Samples) -> None:
        seen = np.array([rows[name] for name in self._seen]).reshape(len(self._seen), len(rows))
        self._low = np.fmin(self._low, np.fmin.reduce(seen, axis=1))
        self._high = np.fmax(self._high, np.fmax.reduce(seen, axis=1))
        earlier = rows[:0] if self._recent is None else self._recent
        self._recent = np.concatenate([earlier, rows[-_RECENT_ROWS:]])[-_RECENT_ROWS:]

    def powers_of_ten(self) -> dict[str, float]:
        """The place of the last digit worth showing, by column. One that never moved has none."""
        if self._recent is None:
            return {}
        rows = self._recent
        with np.errstate(all="ignore"):
            # A noisy signal is shown to the size of its noise. A smooth one is shown to a share
            # of its range, or to its loop's error if that is smaller.
            shares = _SHARE_OF_RANGE * (self._high - self._low)
            finest = dict(zip(self._signals, shares, strict=True))
            for loop, name in self._loops.items():
                value = rows[filtered_column(name)][-1]
                error = abs(rows[setpoint_column(loop)][-1] - value)
                if error > _SETTLED * abs(value) and not 0 < finest[name] <= error:
                    finest[name] = error
            sizes = [noise_of(rows["t"], rows[name]) or finest[name] for name in self._signals]
            places = zip(self._signals, np.floor(np.log10(sizes)), strict=True)
        found = {name: float(f"1e{place:.0f}") for name, place in places if np.isfinite(place)}
        return found | {column: found[like] for column, like in self._alike if like in found}


def noise_of(times: Floats, values: Floats) -> float:
    """About the standard deviation of a signal's noise, or 0 if it moves smoothly or rings."""
    moves = np.diff(values)
    # Only the rows that moved, because a slower device repeats its samples.
    moved = np.flatnonzero(abs(moves) > _ROUNDING * np.fmax.reduce(abs(values)))
    reversals = moved[1:][np.diff(moves[moved] > 0)]
    if len(reversals) < max(_LEAST_REVERSALS, len(moved) / 4):
        return 0.0
    intervals = np.diff(times[reversals + 1])
    if intervals.max() < _UNEVEN * intervals.min():
        return 0.0
    return float(np.sort(abs(moves[moved]))[len(moved) // 2])
