"""Other ways to keep a period of 1 ms. Each gives the lateness of its cycles, in seconds."""

import gc
import multiprocessing
import re
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from loop_rate_limiters import RateLimiter

from looprig.engine.realtime import PRIORITY, request_realtime

PERIOD = 1e-3
_SPIN_S = 200e-6


def cyclictest(seconds: float, cpu: int) -> np.ndarray:
    options = f"--mlockall --priority {PRIORITY} --affinity {cpu} --interval 1000 --verbose --nsecs"
    command = ["cyclictest", *options.split(), "--loops", str(round(seconds / PERIOD))]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(re.findall(r"^ *0: *\d+: *(\d+)$", printed, re.MULTILINE), float) / 1e9


def sleep_to_a_deadline(seconds: float) -> np.ndarray:
    start, lateness = time.perf_counter(), []
    for cycle in range(1, round(seconds / PERIOD) + 1):
        deadline = start + cycle * PERIOD
        time.sleep(max(0.0, deadline - time.perf_counter()))
        lateness.append(time.perf_counter() - deadline)
    return np.array(lateness)


def spin(seconds: float, period: float = PERIOD) -> np.ndarray:
    """A loop that does nothing but watch the clock. What it suffers is the machine's own doing.

    A cycle whose successor is already due is late by a period or more, and counts as missed.
    """
    lateness = [0.0] * round(seconds / period)
    start = time.perf_counter()
    for cycle in range(len(lateness)):
        deadline = start + cycle * period
        while (now := time.perf_counter()) < deadline:
            pass
        lateness[cycle] = now - deadline
    return np.array(lateness)


def sleep_then_spin(seconds: float) -> np.ndarray:
    """Waits as looprig does, with its real-time settings, and does nothing else.

    What it suffers is the machine's own doing. It has a process of its own, which keeps them.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_sleep_then_spin, seconds).result()


def _sleep_then_spin(seconds: float) -> np.ndarray:
    lateness = np.ones(round(seconds / PERIOD))
    gc.disable()
    request_realtime(PERIOD)
    start = time.perf_counter()
    for cycle in range(len(lateness)):
        deadline = start + cycle * PERIOD
        if (nap := deadline - time.perf_counter() - _SPIN_S) > 0:
            time.sleep(nap)
        while (now := time.perf_counter()) < deadline:
            pass
        lateness[cycle] = now - deadline
    return lateness


def rate_limiter(seconds: float) -> np.ndarray:
    """Against its own deadlines, which slip by each cycle's lateness."""
    limiter, lateness = RateLimiter(1 / PERIOD, warn=False), []
    for _ in range(round(seconds / PERIOD)):
        deadline = limiter.next_tick
        limiter.sleep()
        lateness.append(time.perf_counter() - deadline)
    return np.array(lateness)
