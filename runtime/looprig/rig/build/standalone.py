"""The rig file's filters and controllers, for anyone's own loop."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from looprig.blocks.controllers.base import Controller
from looprig.blocks.filters import Chain, Filter
from looprig.rig.tables.base import Period, Table
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.types.base import BlockContext
from looprig.rig.tables.types.catalogue import ControllerTable, FilterTable

_Call = TypeVar("_Call", bound=Table)


class _ControllerCall(Table):
    table: ControllerTable
    period: Period


class _FilterCall(Table):
    table: FilterTable
    period: Period


def make_controller(
    table: Mapping[str, Any],
    period: float | str,
    *,
    limits: Sequence[float | None] | None = None,
    initial: float = 0.0,
) -> Controller:
    """The controller that this table of a rig file describes, with anti-windup at ``limits``.

    ``period`` is in seconds. ``limits`` and ``initial`` are in the output's unit.

    >>> import looprig
    >>> law = looprig.make_controller({"type": "difference", "b": [2, -1], "a": [1, -1]}, 0.1)
    >>> law.step(1, 0)
    2.0
    """
    call = _checked(_ControllerCall, "make_controller", table, period)
    controller = call.table.factory(BlockContext(call.period, Path.cwd()))()
    controller.stand_alone(limits, initial)
    return controller


def make_filter(table: Mapping[str, Any], period: float | str) -> Filter:
    """The filter that this table of a rig file describes, for samples ``period`` seconds apart.

    >>> import looprig
    >>> smooth = looprig.make_filter({"type": "exponential", "tau": "3 s"}, period=1)
    >>> [smooth.step(sample) for sample in (0, 8, 8)]
    [0.0, 2.0, 3.5]
    """
    call = _checked(_FilterCall, "make_filter", table, period)
    return Chain(call.table.stages(BlockContext(call.period, Path.cwd())))


def _checked(call: type[_Call], function: str, table: Mapping[str, Any], period: object) -> _Call:
    # With numpy's arrays and numbers as Python's own.
    plain = {key: v.tolist() if hasattr(v, "tolist") else v for key, v in table.items()}
    problems = Problems(function)
    parsed = problems.parse(call, {"table": plain, "period": period}, "")
    problems.raise_if_any()
    assert parsed is not None
    return parsed
