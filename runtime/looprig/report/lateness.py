"""The histogram of how late the ticks began."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullFormatter

from looprig.durations import format_duration
from looprig.report.digest import LATENESS_EDGES, Digest
from looprig.report.style import ALARM, MEASURED, MUTED, SETPOINT


def draw_lateness(axes: Axes, digest: Digest) -> None:
    late, period = digest.summary.timing()["late"], digest.rig.period
    axes.set(xscale="log", yscale="log", xlabel="lateness of a tick", ylabel="ticks")
    highest = max(period, late["max"], LATENESS_EDGES[1])
    axes.set(xlim=(LATENESS_EDGES[0], 2 * highest), ylim=(0.5, 3 * max(4, digest.lateness.max())))
    axes.stairs(np.fmax(digest.lateness, 0.5), LATENESS_EDGES, baseline=0.5, fill=True, fc=MEASURED)
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
    if late["max"] == 0 and digest.run.info.get("virtual_time"):
        note = "in virtual time no tick is late"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", color=MUTED)
        return
    for name, seconds, colour in (("p99", late["p99"], SETPOINT), ("period", period, ALARM)):
        label = f"{name} {format_duration(seconds)}"
        place = max(seconds, LATENESS_EDGES[0])
        axes.axvline(place, color=colour, linestyle="--", linewidth=1, label=label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, fontsize=8)
