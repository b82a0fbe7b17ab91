"""The trends: panels that share a time axis, with modes shaded and events marked."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MultipleLocator

from looprig.engine.loops.modes import MANUAL, MODE_NAMES, SAFE, TRACKING
from looprig.lti.arrays import Floats
from looprig.report.digest import SLICES, Digest
from looprig.report.envelope import LOW, line_through
from looprig.report.events import CLOCK_FROM_S, moment, severity_of
from looprig.report.panels import Panel, Trace
from looprig.report.plots.style import ALARM, COLOURS, MUTED, SETPOINT, labelled, literal
from looprig.rig.columns import mode_column

_WARNING = "#b77900"
_BANDS = {MANUAL: _WARNING, SAFE: ALARM, TRACKING: MUTED}
_MARKS = {"note": MUTED, "warning": _WARNING, "alarm": ALARM}
# More marks than this, of one severity, would hide the trend, and become ticks along its top.
_MOST_FULL_MARKS = 40
# Matplotlib's own arithmetic overflows on numbers much larger.
_LARGEST = 1e300
_DAY_S = 86400
_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200)
_MOST_TICKS = 11


def trends_height(panels: list[Panel]) -> float:
    """In inches."""
    return 0.5 + sum(map(_height, panels))


def draw_trends(figure: FigureBase, digest: Digest, panels: list[Panel]) -> None:
    heights = [_height(panel) for panel in panels]
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    marks = _mark_times(digest)
    for axes, panel in zip(column, panels, strict=True):
        for trace in panel.traces:
            draw_trace(axes, digest, digest.envelope, trace)
        _draw_levels(axes, panel)
        _shade_modes(axes, digest, panel)
        for severity, times in marks.items():
            _draw_marks(axes, times, _MARKS[severity])
        of_loop = f", loop {panel.loop}" if panel.loop else ""
        axes.set_title(labelled(panel.title, panel.unit) + literal(of_loop))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    _time_axis(column[-1], digest.end)


def draw_trace(axes: Axes, digest: Digest, envelope: Floats, trace: Trace, t0: float = 0) -> None:
    """Times count from ``t0``."""
    times, values = line_through(envelope, digest.place(trace.column))
    values = np.where(abs(values) < _LARGEST, values, np.nan)
    look: dict[str, Any] = {"color": COLOURS[trace.colour], "label": literal(trace.label)}
    if trace.role == "raw":
        look.update(alpha=0.55, linewidth=0.9)
    elif trace.role == "setpoint":
        look.update(color=SETPOINT, linestyle=(0, (4, 2)), linewidth=1.1)
    if trace.role in ("setpoint", "output"):
        look.update(drawstyle="steps-post")
        # The last value holds for its period, like every other.
        times = np.append(times, times[-1:] + digest.rig.period)
        values = np.append(values, values[-1:])
    elif len(envelope) == 1:
        look.update(marker=".")
    axes.plot(times - t0, values, **look)


def _height(panel: Panel) -> float:
    return 1.6 if panel.traces[0].role == "output" else 2.4


def _draw_levels(axes: Axes, panel: Panel) -> None:
    """Those so far from the data that they would flatten it are left out."""
    low, high = axes.get_ylim()
    named = set()
    for level in panel.levels:
        if low - (high - low) <= level.value <= high + (high - low):
            label = "_" if level.role in named else level.role
            colour = ALARM if level.role == "trip" else MUTED
            look: dict[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 0.8, "zorder": 1.8}
            axes.axhline(level.value, color=colour, label=label, **look)
            axes.autoscale(axis="y")
            named.add(level.role)


def _shade_modes(axes: Axes, digest: Digest, panel: Panel) -> None:
    if panel.loop is None:
        return
    edges = np.append(digest.envelope[:, LOW, 0], digest.end)
    modes = digest.envelope[:, :, digest.place(mode_column(panel.loop))]
    for mode, colour in _BANDS.items():
        turns = edges[np.flatnonzero(np.diff((modes == mode).any(axis=1), prepend=0, append=0))]
        stretches = [(start, end - start) for start, end in turns.reshape(-1, 2)]
        if stretches:
            look: dict[str, Any] = {"facecolor": colour, "alpha": 0.14, "label": MODE_NAMES[mode]}
            axes.broken_barh(stretches, (0, 1), transform=axes.get_xaxis_transform(), **look)


def _mark_times(digest: Digest) -> dict[str, list[float]]:
    """For each severity, one time in each slice that has such events."""
    width = (digest.end or 1) / SLICES
    slices: dict[str, dict[float, float]] = {severity: {} for severity in _MARKS}
    for event in digest.events:
        if event["kind"] != "end":
            slices[severity_of(event)].setdefault(event["t"] // width, event["t"])
    return {severity: list(times.values()) for severity, times in slices.items() if times}


def _draw_marks(axes: Axes, times: list[float], colour: str) -> None:
    few = len(times) <= _MOST_FULL_MARKS
    axes.plot(
        np.repeat(times, 3),
        np.tile([0 if few else 0.95, 1, np.nan], len(times)),
        transform=axes.get_xaxis_transform(),
        color=colour,
        linestyle=":" if few else "-",
        linewidth=0.9,
        alpha=0.6,
        zorder=1.7,
    )


def _time_axis(axes: Axes, run_length: float) -> None:
    axes.set_xlim(0, run_length or 1)
    if run_length < CLOCK_FROM_S:
        axes.set_xlabel("time (s)")
        return
    least = run_length / _MOST_TICKS
    step = next((s for s in _STEPS_S if s >= least), _DAY_S * math.ceil(least / _DAY_S))
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(lambda t, _: moment(max(t, 0), run_length))
    axes.set_xlabel("time (h:mm:ss)")
