"""The signals that end a run in good order, and those that must not freeze it."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _known(*names: str) -> list[signal.Signals]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


_STOPPING = _known("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
# Ctrl-Z would freeze both processes with the outputs on.
_SUSPENDING = _known("SIGTSTP", "SIGTTIN", "SIGTTOU")


def stop_on_signals(stop: Callable[[], None]) -> None:
    """From now on these signals call ``stop``, however often they come."""
    for number in _STOPPING:
        # Under nohup, the user has asked for the run to outlive its terminal.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: stop())
    for number in _SUSPENDING:
        signal.signal(number, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPPING)


def ignore_signals() -> None:
    """For the way out: Python drops its handlers while it exits, and a second Ctrl-C would kill."""
    for number in _STOPPING:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def signals_held_back() -> Iterator[None]:
    """A process started in this block gets its signals only once it calls ``stop_on_signals``."""
    if sys.platform == "win32":
        yield
    else:
        from multiprocessing import resource_tracker

        # Starting the tracker unblocks signals, so it must not happen inside the block.
        resource_tracker.ensure_running()
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
