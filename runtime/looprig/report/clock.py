"""Times of a run: seconds, or h:mm:ss in a run of ten minutes or more."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

_CLOCK_FROM_S = 600
_DAY_S = 86400
_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200)
_MOST_TICKS = 11


def moment(t: float, run_length: float) -> str:
    if run_length < _CLOCK_FROM_S:
        return f"{t:.10g} s"
    whole, _, fraction = f"{t:.6f}".partition(".")
    minutes, seconds = divmod(int(whole), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{fraction}".rstrip("0").rstrip(".")


def time_axis(axes: Axes, run_length: float) -> None:
    axes.set_xlim(0, run_length or 1)
    if run_length < _CLOCK_FROM_S:
        axes.set_xlabel("time (s)")
        return
    least = run_length / _MOST_TICKS
    step = next((s for s in _STEPS_S if s >= least), _DAY_S * math.ceil(least / _DAY_S))
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(lambda t, _: moment(max(t, 0), run_length))
    axes.set_xlabel("time (h:mm:ss)")
