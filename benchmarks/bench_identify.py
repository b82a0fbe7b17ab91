"""``looprig identify`` on a CSV file, from the command's start to its end."""

import json
import os
import subprocess
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure, medians
from tests.support.experiments import experiment, prbs
from tests.support.processes import LOOPRIG


def write_table(rows: int, bit: int, jitter: float) -> None:
    """With ``jitter`` the input changes on every row, which is the most work."""
    u = prbs(rows, bit) + jitter * np.random.default_rng(1).normal(size=rows)
    record = experiment([2], [120, 26, 1], u, delay=7.25, noise=0.05)
    table = np.column_stack([record.t, record.u, record.y])
    np.savetxt("data.csv", table, "%.9g", ",", header="t,u,y", comments="")


def identify() -> tuple[float, float]:
    """Seconds, and the peak memory in GB."""
    started = time.perf_counter()
    command = [*LOOPRIG, "identify", "data.csv", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        report = json.loads(process.stdout.read())
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    assert report["kind"] == "sopdt", report
    assert abs(report["model"]["gain"] - 2) < 0.04, report
    return time.perf_counter() - started, peak * 1024 / 1e9


def measure(quick: bool) -> Iterator[Figure]:
    write_table(1000, 8, 0)
    (seconds,) = medians(1 if quick else 5, lambda: identify()[0])
    yield Figure("1000 rows, --model auto", seconds, "s", at_most=2)
    rows = 100_000 if quick else 1_000_000
    for name, jitter in (("PRBS", 0), ("an input that moves on every row", 0.1)):
        write_table(rows, 8, jitter)
        seconds, memory = identify()
        yield Figure(f"{rows} rows, {name}", seconds, "s", at_most=30)
        yield Figure("its peak memory", memory, "GB", at_most=1)
