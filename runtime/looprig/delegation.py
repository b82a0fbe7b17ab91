"""Lets one process have another do the calculations that need a large library.

The loop process and the rescuer build their rig this way, so that they neither load nor lock scipy.
All run the same code on the same machine, so the results have the same bits.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_calculator: ContextVar[Any] = ContextVar("calculator", default=None)


def delegable(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a module's function that has no side effect, and whose arguments can be pickled."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if (pipe := _calculator.get()) is not None:
            # If the other process is gone, or the calculation failed there, it is done here.
            with suppress(EOFError, OSError):
                pipe.send((call, args, kwargs))
                if answer := pipe.recv():
                    return cast("_Result", answer[0])
        return function(*args, **kwargs)

    return call


@contextmanager
def delegating_to(pipe: "Connection") -> Iterator[None]:
    """Send this thread's delegable calls to ``serve_calls``, and close the pipe afterwards."""
    token = _calculator.set(pipe)
    try:
        yield
    finally:
        _calculator.reset(token)
        pipe.close()


def serve_calls(pipe: "Connection") -> None:
    """Answer calls until the other end closes."""
    with pipe, suppress(EOFError, OSError):
        while True:
            function, args, kwargs = pipe.recv()
            answer = []
            with suppress(Exception):
                answer.append(function(*args, **kwargs))
            pipe.send(answer)
