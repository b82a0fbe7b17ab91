"""How fast a soak is, and whether its memory stays flat, in virtual and in real time."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.figures import Figure, medians, seconds_for
from benchmarks.rigs import LOOPRIG, simulated_rig
from looprig.cli.templates import template_path

DAY = 86400
LOOK_EVERY_S = 0.02


def measure(quick: bool) -> Iterator[Figure]:
    oven = template_path("oven")
    (seconds,) = medians(1 if quick else 5, lambda: seconds_for(lambda: _soak(oven, DAY)))
    yield Figure("24 h of the oven at 10 Hz, the whole command", seconds, "s", at_most=10)

    short = DAY / 10 if quick else DAY
    peaks = [_peak_memory(oven, duration) for duration in (short, 10 * short)]
    yield Figure(
        "peak memory at ten times the duration",
        peaks[1] / peaks[0],
        "times",
        at_most=1.1,
        detail=f"of all its processes: {peaks[0]:.1f} MB for {short:g} s, and {peaks[1]:.1f} MB",
    )
    yield from _in_real_time(10 if quick else 600)


def _command(rig: Path, seconds: float, *options: str) -> list[str]:
    return [*LOOPRIG, "soak", str(rig), "--for", str(seconds), "--json", *options]


def _soak(rig: Path, seconds: float) -> None:
    subprocess.run(_command(rig, seconds, "--runs", "1"), stdout=subprocess.DEVNULL, check=True)


def _peak_memory(rig: Path, seconds: float) -> float:
    peak = 0
    with psutil.Popen(_command(rig, seconds, "--runs", "1"), stdout=subprocess.DEVNULL) as soak:
        while soak.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [soak, *soak.children()]))
            time.sleep(LOOK_EVERY_S)
    if soak.returncode:
        raise RuntimeError(f"the soak of {rig} failed")
    return peak / 1e6


def _in_real_time(seconds: float) -> Iterator[Figure]:
    command = _command(simulated_rig(0.001), seconds, "--realtime")
    report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)
    worst = {case["name"]: case["value"] for case in report["worst"]}
    growth = [worst[f"memory growth of the {name} process"] for name in ("loop", "supervisor")]
    yield Figure(
        f"memory growth in {seconds:g} s at 1 kHz",
        max(growth),
        "MB",
        at_most=2,
        detail=f"loop {growth[0]:.2f} MB, supervisor {growth[1]:.2f} MB",
    )
    yield Figure(
        "dropped rows in that run",
        worst["dropped rows"],
        "rows",
        at_most=0,
        detail=f"{report['ticks']} ticks, {worst['missed ticks']} missed; the soak "
        + ("passed" if report["passed"] else f"failed: {report['failures'][0]['message']}"),
    )
