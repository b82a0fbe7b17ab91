"""Child processes, and the pipes to them."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from typing import Any

from looprig.delegation import serve_calls
from looprig.live.ipc.interrupts import signals_held_back


def start_child(target: Callable[..., None], *arguments: object) -> tuple[BaseProcess, Any]:
    """A new process, and the pipe to it.

    After its ``arguments``, ``target`` gets its end of that pipe, and one for ``delegating_to``.
    """
    context = multiprocessing.get_context("spawn")
    (ours, theirs), (calls, calculator) = context.Pipe(), context.Pipe()
    process = context.Process(target=target, args=(*arguments, theirs, calculator))
    with signals_held_back():
        process.start()
    theirs.close()
    calculator.close()
    threading.Thread(target=serve_calls, args=(calls,), daemon=True).start()
    return process, ours


def take_standard_input() -> int:
    """Move the standard input to a new descriptor, for a thread to wait on.

    On Windows, a thread that waits on descriptor 0 blocks whatever else touches it.
    """
    taken, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return taken
