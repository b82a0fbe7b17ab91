"""What a benchmark reports, and how it takes turns with its peer."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

_Result = TypeVar("_Result")
_MOST_SHOWN = 10


@dataclass(frozen=True)
class Figure:
    """``value`` is judged against the bounds. ``detail`` gives the measurements behind it."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        low_enough = self.at_most is None or self.value <= self.at_most
        return low_enough and (self.at_least is None or self.value >= self.at_least)


def take_turns(repeats: int, *contenders: Callable[[], _Result]) -> list[list[_Result]]:
    """Each contender's results. They alternate, so that all meet the same state of the machine."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [list(results) for results in zip(*rounds, strict=True)]


def medians(repeats: int, *contenders: Callable[[], float]) -> list[float]:
    """Also prints each contender's rounds, which show the spread."""
    rounds = take_turns(repeats, *contenders)
    if 1 < repeats <= _MOST_SHOWN:
        shown = (" ".join(f"{result:.4g}" for result in results) for results in rounds)
        print(f"    rounds: {' | '.join(shown)}")
    return [statistics.median(results) for results in rounds]


def seconds_for(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
