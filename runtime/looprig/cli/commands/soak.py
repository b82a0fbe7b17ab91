"""``looprig soak``"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from looprig.cli import options
from looprig.errors import InputError

if TYPE_CHECKING:
    from looprig.rig.model import Rig
    from looprig_sims.soak.findings import Outcome

REPORT = "soak.json"
_RUNS_WITH_VARY = 10

Runs = Annotated[
    int | None,
    typer.Option(min=1, max=10**9, metavar="N", help="How many; by default 10 with vary, else 1."),
]
Jobs = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="How many at a time; by default one for each core."),
]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
]
Realtime = Annotated[
    bool, typer.Option("--realtime", help="In real time, judging timing and memory too.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help=f"Keep {REPORT} here, and runs in real time.")
]
Junit = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")]


def soak(
    rig_file: options.RigFile,
    duration: options.ForOrUntilEnded = None,
    runs: Runs = None,
    jobs: Jobs = None,
    dask: Dask = None,
    realtime: Realtime = False,
    out: Out = None,
    seed: options.Seed = None,
    junit: Junit = None,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Run a rig long and often against varied plants and faults, and judge every run."""
    from looprig.cli.output.progress import progress_bar
    from looprig.cli.output.soak import describe_soak, prepare_files, save_files, sim_command
    from looprig.cli.output.text import plain, print_json
    from looprig.live.ipc.interrupts import stop_on_signals
    from looprig.rig.checks.sequence_flow import planned_ticks
    from looprig_sims.soak.verdict import Verdict

    if realtime and (dask is not None or (jobs or 1) > 1):
        raise InputError(
            "--realtime runs one at a time on this machine; leave out --dask and --jobs"
        )
    # A user's own code may print, and must not spoil the report.
    with redirect_stdout(sys.stderr):
        rig = _load(rig_file, overrides, duration)
        ticks = planned_ticks(rig) if duration is None else rig.ticks(duration)
        prepare_files(out and out / REPORT, junit)
        first = rig.seed if seed is None else seed
        runs = runs or (_RUNS_WITH_VARY if rig.soak.vary and not realtime else 1)
        seeds = range(first, first + runs)
        repeat = partial(sim_command, rig, rig_file, duration, overrides=overrides or ())
        verdict = Verdict(rig, duration, seeds, repeat)
        stopping = threading.Event()
        stop_on_signals(stopping.set)
        with progress_bar("soaking", runs * ticks) as advance:

            def go_on(under_way: int) -> bool:
                advance(len(verdict.finished) * ticks + under_way)
                return not stopping.is_set()

            if realtime:
                outcomes = _in_real_time(rig, duration, seeds, out, go_on)
            else:
                outcomes = _in_virtual_time(rig, duration, seeds, jobs, dask, go_on)
            for outcome in outcomes:
                verdict.add(outcome)
        report = verdict.report()
    if as_json:
        print_json(report)
    else:
        print(plain("\n".join(describe_soak(rig, report))))
    save_files(rig, report, seeds, verdict.finished, out and out / REPORT, junit)
    raise typer.Exit(0 if report["passed"] else 1)


def _load(rig_file: Path, overrides: list[str] | None, duration: float | None) -> "Rig":
    from looprig.rig.build.assembly import simulated_devices
    from looprig.rig.sources import open_rig, parse_overrides

    rig = open_rig(rig_file, parse_overrides(overrides))
    simulated_devices(rig, hardware=False)
    if duration is not None and not rig.ticks(duration):
        raise InputError("the duration must be above 0")
    return rig


def _in_virtual_time(
    rig: "Rig",
    duration: float | None,
    seeds: range,
    processes: int | None,
    address: str | None,
    go_on: Callable[[int], bool],
) -> Iterator["Outcome"]:
    from looprig_sims.soak.cluster import run_on_cluster
    from looprig_sims.soak.job import jobs_of
    from looprig_sims.soak.workers import run_locally

    jobs = jobs_of(rig, duration, seeds)
    if address is not None:
        return run_on_cluster(address, rig, jobs, len(seeds), go_on)
    allowed = getattr(os, "sched_getaffinity", None)
    cores = len(allowed(0)) if allowed else os.cpu_count() or 1
    return run_locally(jobs, min(processes or cores, len(seeds)), go_on)


def _in_real_time(
    rig: "Rig", duration: float | None, seeds: range, out: Path | None, go_on: Callable[[int], bool]
) -> Iterator["Outcome"]:
    from looprig.rig.sources import drawn_rig
    from looprig_sims.soak.realtime import run_in_real_time

    for seed in seeds:
        folder = out / f"seed-{seed}" if out and len(seeds) > 1 else out
        outcome = run_in_real_time(drawn_rig(rig, seed), duration, seed, folder, go_on)
        yield outcome
        if not outcome.complete:
            return
