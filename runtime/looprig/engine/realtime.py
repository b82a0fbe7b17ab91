"""Asks the operating system for real-time treatment. Every part is optional."""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import partial

PRIORITY = 80
_MCL_CURRENT = 1
_PR_SET_TIMERSLACK = 29


def request_realtime(other_runs: int) -> dict[str, dict[str, object]]:
    """Apply what is granted to the calling thread. Says of each part whether it was, or why not."""
    report: dict[str, dict[str, object]] = {}
    requests: dict[str, Callable[[], str]] = {
        "sched_fifo": _request_priority,
        "cpu_pinning": partial(_pin_to_a_cpu, other_runs),
        "locked_memory": _lock_memory,
        "timer_slack": _remove_timer_slack,
    }
    for name, request in requests.items():
        try:
            report[name] = {"granted": True, "detail": request()}
        except OSError as error:
            report[name] = {"granted": False, "detail": error.strerror or str(error)}
    return report


if sys.platform == "linux":

    def _request_priority() -> str:
        # Threads and programs that this one starts must not inherit the priority.
        policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
        os.sched_setscheduler(0, policy, os.sched_param(PRIORITY))
        return f"priority {PRIORITY}"

    def _pin_to_a_cpu(other_runs: int) -> str:
        allowed = sorted(os.sched_getaffinity(0))
        if os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK != os.SCHED_FIFO:
            raise OSError("without priority, a pinned task would wait for a busy CPU")
        # From the last CPU down, so that two runs do not share one.
        cpu = allowed[-1 - other_runs % len(allowed)]
        os.sched_setaffinity(0, {cpu})
        return f"CPU {cpu}"

    def _lock_memory() -> str:
        # Not MCL_FUTURE: under a memory-lock limit, that makes later allocations fail.
        _call_libc("mlockall", _MCL_CURRENT)
        return "present pages"

    def _remove_timer_slack() -> str:
        _call_libc("prctl", _PR_SET_TIMERSLACK, 1, 0, 0, 0)
        return "1 ns"

    def _call_libc(name: str, *arguments: int) -> None:
        function = getattr(ctypes.CDLL(None, use_errno=True), name)
        if function(*map(ctypes.c_ulong, arguments)) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

else:

    def _unavailable(*_: int) -> str:
        raise OSError("only Linux has it")

    _request_priority = _pin_to_a_cpu = _lock_memory = _remove_timer_slack = _unavailable
