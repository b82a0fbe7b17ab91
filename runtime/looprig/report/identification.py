"""The figure of an identification: data, model, input and residual."""

from pathlib import Path

import numpy as np

from looprig.identify import Identification
from looprig.lti.arrays import Floats
from looprig.report.style import MEASURED, MUTED, OUTPUT, SETPOINT, labelled, picture

_BUCKETS = 4000


def draw_identification(found: Identification, path: Path) -> None:
    record = found.record
    t, good = record.t - record.t[0], record.good
    with picture(path, width=9, height=6.5) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3, 1, 1))
        top.plot(*_outline(t[good], record.y[good]), color=MEASURED, lw=0.8, label="measured")
        top.plot(*_outline(t[good], found.simulated[good]), color=SETPOINT, lw=1.1, label="model")
        top.set_title(f"{found.kind.upper()} model, fit {found.fit_percent:.1f} %")
        top.set_ylabel(labelled(record.output, record.output_unit))
        if validation := found.validation:
            label = f"validation, fit {validation.fit_percent:.1f} %"
            top.axvspan(validation.start, t[-1], color=MUTED, alpha=0.1, lw=0, label=label)
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)

        steps = _outline(np.append(0.0, t), np.append(record.resting_input, record.u))
        middle.plot(*steps, color=OUTPUT, drawstyle="steps-post")
        middle.set_ylabel(labelled(record.input, record.input_unit))

        bottom.axhline(0, color=MUTED, lw=0.8)
        bottom.plot(*_outline(t[good], (record.y - found.simulated)[good]), color=MEASURED, lw=0.8)
        bottom.set_ylabel(labelled("residual", record.output_unit))
        bottom.set_xlabel("time after the first row (s)")
        figure.align_ylabels()


def _outline(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest point of each short stretch, which look the same as all of them."""
    size = len(t) // _BUCKETS
    if size < 3:
        return t, values
    starts = np.arange(0, len(t), size)
    stretches = np.pad(values, (0, -len(t) % size), "edge").reshape(-1, size)
    kept = np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
    return t[kept], values[kept]
