"""How well the whole product keeps time, beside other ways of waiting. Linux only."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import psutil

import looprig
from benchmarks import waiters
from benchmarks.figures import Figure, medians, take_turns
from benchmarks.rigs import RealTimeRun, simulated_rig

Rounds = list[np.ndarray]


def without_privileges() -> list[str]:
    """Root keeps its files, but loses its capabilities and the right to keep the CPUs awake."""
    hide = 'mount --bind -o ro,nodev /dev/null /dev/cpu_dma_latency; exec "$@"'
    as_root = ["unshare", "--mount", "sh", "-c", hide, "sh", "setpriv", "--bounding-set=-all"]
    return [*(as_root if os.geteuid() == 0 else []), "prlimit", "--rtprio=0"]


class Ours:
    """Runs at 1 kHz, and remembers what each run cost and missed."""

    def __init__(self, seconds: float, prefix: Sequence[str] = (), spin: bool = False) -> None:
        rig = simulated_rig(waiters.PERIOD, spin=spin)
        self._start = partial(RealTimeRun, rig, seconds, prefix)
        self._seconds = seconds
        self.cpu_percent: list[float] = []
        self.missed = 0

    def __call__(self) -> np.ndarray:
        live = self._start()
        both = [psutil.Process(pid) for pid in live.pids.values()]
        for process in both:
            process.cpu_percent()
        time.sleep(0.8 * self._seconds)
        self.cpu_percent.append(sum(process.cpu_percent() for process in both))
        run = live.result()
        self.missed += run.info["missed"]
        # A skipped tick counts as late until the next one that ran.
        ran = np.round(run["t"] / waiters.PERIOD)
        due = np.arange(ran[-1] + 1)
        following = np.searchsorted(ran, due)
        return run["late"][following] + (ran[following] - due) * waiters.PERIOD


def p99(rounds: Rounds) -> float:
    return statistics.median(np.percentile(lateness, 99) for lateness in rounds)


def tail(name: str, rounds: Rounds) -> str:
    pooled = 1e6 * np.concatenate(rounds)
    each = ", ".join(f"{1e6 * np.percentile(lateness, 99):.3g}" for lateness in rounds)
    return (
        f"{name}: median {np.median(pooled):.2g}, p99 {1e6 * p99(rounds):.3g} (of {each}), "
        f"p99.9 {np.percentile(pooled, 99.9):.0f}, max {pooled.max():.0f} µs"
    )


def compare(
    case: str, repeats: int, ours: Ours, peers: dict[str, Callable[[], np.ndarray]], target: float
) -> Iterator[Figure]:
    mine, *theirs = take_turns(repeats, ours, *peers.values())
    for name, rounds in zip(peers, theirs, strict=True):
        detail = f"{tail('looprig', mine)}, {ours.missed} missed; {tail(name, rounds)}"
        ratio = p99(mine) / p99(rounds)
        yield Figure(f"p99 lateness {case}, beside {name}", ratio, "times", target, detail=detail)
    median = 1e6 * float(np.median(np.concatenate(mine)))
    yield Figure(f"median lateness {case}", median, "µs", at_most=5)
    cpu = statistics.median(ours.cpu_percent)
    yield Figure(f"CPU of both processes {case}", cpu, "% of a core", at_most=25)


def beside_cyclictest(seconds: float, repeats: int) -> Iterator[Figure]:
    cpu = max(os.sched_getaffinity(0))
    peer = {"cyclictest, which does not spin": partial(waiters.cyclictest, seconds, cpu)}
    yield from compare("when idle", repeats, Ours(seconds), peer, 0.5)
    with ExitStack() as load:
        for _ in os.sched_getaffinity(0):
            busy = load.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            load.callback(busy.kill)
        yield from compare("under load", repeats, Ours(seconds), peer, 1.0)


def beside_a_bare_loop(seconds: float, repeats: int) -> Figure:
    """What the tail has beyond that of a loop which waits in the same way is ours."""
    mine, bare = take_turns(repeats, Ours(seconds), partial(waiters.sleep_then_spin, seconds))
    ours, theirs = (100 * (np.concatenate(late) > 100e-6).mean() for late in (mine, bare))
    name = "ticks over 100 µs late, less those of a bare loop that sleeps and spins"
    detail = f"{ours:.2f} % and {theirs:.2f} %; {tail('looprig', mine)}; {tail('bare', bare)}"
    return Figure(name, ours - theirs, "points", detail=detail)


def drift(seconds: float) -> Figure:
    rig = simulated_rig(waiters.PERIOD, clock=True)
    run = RealTimeRun(rig, seconds, without_privileges()).result()
    first, *_, last = map(np.median, np.array_split(run["clock"] - run["t"], 10))
    slipped = 100 * waiters.rate_limiter(2).mean() / waiters.PERIOD
    detail = f"by a clock that a driver reads; loop-rate-limiters drifts by {slipped:.1f} %"
    return Figure(f"drift in {seconds:g} s", 1e6 * abs(last - first), "µs", 5, detail=detail)


def missed_share(name: str, run: looprig.Run) -> Figure:
    info, gap = run.info, 1e3 * np.diff(run["t"]).max()
    busy = 1e6 * np.percentile(run["busy"], [50, 99])
    detail = f"busy: median {busy[0]:.1f}, p99 {busy[1]:.1f} µs; longest gap {gap:.1f} ms"
    share = 100 * (info["missed"] + info["dropped"]) / (info["missed"] + info["ticks"])
    return Figure(f"ticks missed or dropped {name}", share, "%", at_most=1, detail=detail)


def spinning(seconds: float, repeats: int, with_cyclictest: bool) -> Iterator[Figure]:
    """With ``spin = true`` and no privileges."""
    peers = {"a bare spinning loop": partial(waiters.spin, seconds)}
    if with_cyclictest:
        peers["cyclictest"] = partial(waiters.cyclictest, seconds, max(os.sched_getaffinity(0)))
    mine, *theirs = take_turns(repeats, Ours(seconds, without_privileges(), True), *peers.values())
    for name, rounds in zip(peers, theirs, strict=True):
        ours, peer = (np.percentile(np.concatenate(late), 99.9) for late in (mine, rounds))
        detail = f"{tail('looprig', mine)}; {tail(name, rounds)}"
        yield Figure(f"p99.9 lateness spinning, beside {name}", ours / peer, "times", detail=detail)


def very_fast(kilohertz: int, seconds: float, repeats: int) -> Figure:
    period = 1e-3 / kilohertz

    def ours() -> float:
        return missed_share("", RealTimeRun(simulated_rig(period), seconds).result()).value

    def bare() -> float:
        return 100 * float((waiters.spin(seconds, period) >= period).mean())

    mine, theirs = medians(repeats, ours, bare)
    name = f"ticks missed at {kilohertz} kHz, less those of a bare spinning loop"
    return Figure(name, mine - theirs, "points", 2, detail=f"{mine:.2f} % and {theirs:.2f} %")


def measure(quick: bool) -> Iterator[Figure]:
    seconds, repeats = (3, 1) if quick else (10, 3)
    fast = RealTimeRun(simulated_rig(1e-4), 2 * seconds).result()
    privileged = fast.info["realtime"]["sched_fifo"]["granted"] and bool(shutil.which("cyclictest"))
    if not privileged:
        print("  left out: cyclictest, which needs Debian's rt-tests and the right to SCHED_FIFO")
    else:
        yield from beside_cyclictest(seconds, repeats)
    yield beside_a_bare_loop(seconds, repeats)
    peers = {
        "sleep to a deadline": partial(waiters.sleep_to_a_deadline, seconds),
        "loop-rate-limiters": partial(waiters.rate_limiter, seconds),
    }
    yield from compare("unprivileged", repeats, Ours(seconds, without_privileges()), peers, 0.5)
    yield from spinning(seconds, repeats, privileged)
    for kilohertz in (20, 50):
        yield very_fast(kilohertz, seconds / 2, repeats)
    yield drift(seconds)
    yield missed_share("at 10 kHz", fast)
    many = RealTimeRun(simulated_rig(1e-3, loops=100), 2 * seconds).result()
    yield missed_share("with 100 loops at 1 kHz", many)
