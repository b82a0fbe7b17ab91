"""How long the command takes to answer, and a run to begin."""

import subprocess
import time
from collections.abc import Iterator

from benchmarks.figures import Figure, medians, seconds_for
from benchmarks.rigs import LOOPRIG, RealTimeRun, simulated_rig


def print_help() -> float:
    return seconds_for(lambda: subprocess.check_output([*LOOPRIG, "--help"]))


def reach_the_first_tick() -> float:
    rig, launched = simulated_rig(0.01, clock=True), time.monotonic()
    return float(RealTimeRun(rig, 0.1).result()["clock"][0]) - launched


def measure(quick: bool) -> Iterator[Figure]:
    helped, ticked = medians(3 if quick else 9, print_help, reach_the_first_tick)
    yield Figure("looprig --help", helped, "s", at_most=0.3)
    yield Figure("launch to the first tick, stability check included", ticked, "s", at_most=2)
