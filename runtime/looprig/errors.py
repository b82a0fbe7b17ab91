"""The errors that looprig raises on purpose. The command line prints them without a traceback."""

import traceback
from collections.abc import Iterable

# How the names of the modules that are loaded from a user's files begin.
USER_MODULE = "looprig_user_"


class LooprigError(Exception):
    """The base of all looprig's errors. Its message explains in full what went wrong.

    >>> import looprig
    >>> try:
    ...     looprig.read_run("no-such-folder")
    ... except looprig.LooprigError as error:
    ...     print("no-such-folder" in str(error))
    True
    """

    exit_status = 1


class InputError(LooprigError, ValueError):
    """A wrong call, rig file or data file, or an impossible design.

    >>> import looprig
    >>> try:
    ...     looprig.PID(kp=1, period=0)
    ... except looprig.InputError as error:
    ...     print("period" in str(error))
    True
    """

    exit_status = 2


class RigError(InputError):
    """Every mistake in one rig file, or in one call that changes a running rig.

    >>> import looprig
    >>> try:
    ...     looprig.simulate({"period": -1}, duration=10)
    ... except looprig.RigError as error:
    ...     print([problem.split(":")[0] for problem in error.problems])
    ['period']
    """

    def __init__(self, source: str, problems: Iterable[str]) -> None:
        self.source = source
        self.problems = list(problems)
        super().__init__(source, self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{self.source}: {problem}" for problem in self.problems)


class NotAnalysableError(InputError):
    """The loop has no linear model. The message says why."""


class TooLargeError(NotAnalysableError):
    """The loop has a linear model, but working with it would take too much time or memory."""


class DeviceError(LooprigError):
    """A device is absent, silent or out of step. A run counts a fault and reconnects.

    >>> import looprig
    >>> raise looprig.DeviceError("the meter did not answer within 0.5 s")
    Traceback (most recent call last):
    looprig.errors.DeviceError: the meter did not answer within 0.5 s
    """


class WriteRefusedError(DeviceError):
    """The device answers, but did not accept the outputs at these positions.

    >>> import looprig
    >>> sorted(looprig.WriteRefusedError("the value is out of range", [2, 0]).positions)
    [0, 2]
    """

    def __init__(self, reason: str, positions: Iterable[int]) -> None:
        super().__init__(reason)
        self.positions = frozenset(positions)


class RunError(LooprigError):
    """A run cannot go on: a user's code raised, or a simulated plant diverged."""


def describe_crash(error: BaseException) -> str:
    """One line for an exception that is not ours, with its last place in a user's file, if any."""
    if isinstance(error, LooprigError):
        return str(error)
    frames = list(traceback.walk_tb(error.__traceback__))
    users = [f for f in frames if f[0].f_globals.get("__name__", "").startswith(USER_MODULE)]
    place = ""
    for frame, line in (users or frames)[-1:]:
        place = f" ({frame.f_code.co_filename}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
