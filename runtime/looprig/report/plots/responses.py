"""A small plot of the response to each setpoint change."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from looprig.log.summary.changes import SETTLING_BAND, Step
from looprig.report.digest import Digest
from looprig.report.envelope import rows_within
from looprig.report.events import moment
from looprig.report.panels import Trace
from looprig.report.plots.style import MODEL, labelled, literal
from looprig.report.plots.trends import draw_trace
from looprig.rig.channels import controlled
from looprig.rig.columns import filtered_column, setpoint_column

_ACROSS = 4
_ROW_INCHES = 2.2
_SLICES = 600
# A response that settled is shown for this many settling times.
_SETTLING_TIMES = 2.5


def responses_height(count: int) -> float:
    """In inches."""
    return _ROW_INCHES * math.ceil(count / _ACROSS)


def draw_responses(figure: FigureBase, digest: Digest, changes: list[tuple[str, Step]]) -> None:
    rows = math.ceil(len(changes) / _ACROSS)
    across = max(2, min(_ACROSS, len(changes)))
    for place, (loop, step) in enumerate(changes, 1):
        _draw_response(figure.add_subplot(rows, across, place), digest, loop, step)


def _draw_response(axes: Axes, digest: Digest, loop: str, step: Step) -> None:
    rig, rows = digest.rig, digest.samples
    shown = min(step.until - step.at, _SETTLING_TIMES * (step.settling_time or math.inf))
    first, last = rows_within(rows, step.at - 0.05 * shown, step.at + shown + rig.period / 2)
    envelope = digest.thin(rows[max(0, first - 1) : last], _SLICES)
    measured = controlled(rig, loop).input
    band = SETTLING_BAND * abs(step.size)
    axes.axhspan(step.target - band, step.target + band, color=MODEL, alpha=0.2, linewidth=0)
    draw_trace(
        axes, digest, envelope, Trace(filtered_column(measured), measured, "measured"), step.at
    )
    draw_trace(
        axes, digest, envelope, Trace(setpoint_column(loop), "setpoint", "setpoint"), step.at
    )
    axes.locator_params(nbins=5)
    axes.set_title(literal(f"{loop} at {moment(step.at, digest.end)}"))
    axes.set_xlabel("time since the change (s)")
    axes.set_ylabel(labelled(measured, rig.inputs[measured].unit))
