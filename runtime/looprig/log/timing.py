"""Percentiles of lateness and busy time, in memory that does not grow."""

import numpy as np

from looprig.lti.arrays import Floats

# 10 ns to 1000 s, in steps of 2.3 %.
_EDGES = np.logspace(-8, 3, 1101)
_PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999}


class Histogram:
    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES) + 1, np.int64)
        self._largest = 0.0

    def add(self, seconds: Floats) -> None:
        self._counts += np.bincount(np.searchsorted(_EDGES, seconds), minlength=len(self._counts))
        self._largest = max(self._largest, float(seconds.max(initial=0.0)))

    def percentiles(self) -> dict[str, float]:
        """In seconds. Each is the upper edge of its bin, so it is never too low."""
        below = np.cumsum(self._counts)
        edges = np.minimum(np.append(_EDGES, np.inf), self._largest)
        found = {
            name: float(edges[np.searchsorted(below, share * below[-1])])
            for name, share in _PERCENTILES.items()
        }
        return {**found, "max": self._largest}
