"""The figure of ``looprig check``: six panels for each loop."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from looprig.analysis.on_request import root_locus
from looprig.design import LoopAnalysis, RigCheck, StepResponse
from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.report.plots.style import (
    ALARM,
    MEASURED,
    MODEL,
    MUTED,
    OUTPUT,
    RAW,
    SETPOINT,
    check_picture,
    literal,
    picture,
)

_MOST_LOOPS = 8
_MOST_DOTS = 80
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 721))
_LAYOUT = [["step", "gain", "map"], ["step", "phase", "map"], *[["load", "nyquist", "locus"]] * 2]


def draw_check(check: RigCheck, path: Path) -> None:
    check_picture(path)
    if check.coupled and not check.loops:
        raise InputError(
            "--plot draws scalar loops only; `looprig sim` shows a coupled loop's response"
        )
    if not check.loops:
        raise InputError("there is nothing to draw: no loop has both a controller and a plant")
    if len(check.loops) > _MOST_LOOPS:
        raise InputError(f"a figure holds {_MOST_LOOPS} loops; name one with --loop")
    with picture(path, 13, 8 * len(check.loops)) as figure, np.errstate(all="ignore"):
        parts = figure.subfigures(len(check.loops), 1, squeeze=False)[:, 0]
        for part, loop in zip(parts, check.loops.values(), strict=True):
            verdict = "stable" if loop.stable else "unstable"
            part.suptitle(f"{literal(loop.name)}: {verdict}", fontweight="bold")
            axes = part.subplot_mosaic(_LAYOUT)
            _response(axes["step"], loop.step, "Unit step of the setpoint")
            _response(axes["load"], loop.load, "Unit step of the load")
            sweep = loop.sweep
            open_loop = (sweep.values / (1 - sweep.values))[1:]
            _bode(axes["gain"], axes["phase"], loop, sweep.angles[1:] / sweep.period, open_loop)
            _nyquist(axes["nyquist"], loop, open_loop)
            _roots(axes["map"], axes["locus"], loop)


def _response(axes: Axes, step: StepResponse | None, title: str) -> None:
    axes.set(title=title, xlabel="time (s)")
    if step is None:
        _say(axes, "does not settle")
        return
    end = max(1.6 * step.settling_time, step.demand_t[min(8, len(step.demand_t) - 1)])
    shown, moves = step.t <= end, step.demand_t <= end
    axes.plot(step.t[shown], step.y[shown], color=MEASURED, label="true output")
    if (dots := shown & step.sampled).sum() <= _MOST_DOTS:
        axes.plot(step.t[dots], step.y[dots], ".", color=MEASURED, label="samples")
        axes.legend(loc="center right")
    axes.axhline(step.final, color=SETPOINT, linestyle=":", linewidth=0.8)
    axes.set_ylabel("output", color=MEASURED)
    control = axes.twinx()
    control.step(step.demand_t[moves], step.demand[moves], where="post", color=OUTPUT, alpha=0.6)
    control.set_ylabel("controller's demand", color=OUTPUT)
    control.grid(False)


def _bode(
    gain: Axes, phase: Axes, loop: LoopAnalysis, frequencies: Floats, values: Complexes
) -> None:
    margins = loop.margins
    centre = margins.crossover or margins.bandwidth
    shown = frequencies > centre / 300
    frequencies, values = frequencies[shown], values[shown]
    degrees = np.degrees(np.unwrap(np.angle(np.nan_to_num(values))))
    degrees -= 360 * np.round((np.interp(centre, frequencies, degrees) + 135) / 360)
    gain.semilogx(frequencies, 20 * np.log10(abs(values)), color=MEASURED, label="L")
    gain.semilogx(frequencies, -20 * np.log10(abs(1 + values)), color=MODEL, label="sensitivity")
    gain.axhline(0, color=SETPOINT, linewidth=0.8)
    gain.set(title="Bode", ylabel="gain (dB)", ylim=(max(-80, gain.get_ylim()[0]), None))
    gain.tick_params(labelbottom=False)
    gain.legend(loc="upper right", ncols=2)
    phase.sharex(gain)
    phase.semilogx(frequencies, degrees, color=MEASURED)
    phase.axhline(-180, color=SETPOINT, linewidth=0.8)
    limits = (max(-450, min(-190, degrees.min() - 10)), min(270, degrees.max() + 10))
    phase.set(xlabel="frequency (rad/s)", ylabel="phase (°)", ylim=limits)
    if margins.crossover and margins.phase_margin_deg is not None:
        label = f"margin {margins.phase_margin_deg:.1f}°"
        phase.axvline(margins.crossover, color=OUTPUT, linestyle="--", linewidth=0.8, label=label)
        phase.legend(loc="lower left")


def _nyquist(axes: Axes, loop: LoopAnalysis, values: Complexes) -> None:
    values = np.where(abs(values) < 100, values, np.nan)
    peak = loop.margins.max_sensitivity
    _trace(axes, _CIRCLE, color=MUTED, linewidth=0.6)
    _trace(axes, _CIRCLE / peak - 1, color=MODEL, linewidth=0.8, label=f"sensitivity {peak:.3g}")
    _trace(axes, values.conj(), color=RAW)
    _trace(axes, values, color=MEASURED, label="L")
    axes.plot(-1, 0, "+", color=ALARM, markersize=9)
    axes.set(title="Nyquist", xlim=(-3, 1.5), ylim=(-2, 2), aspect="equal")
    axes.legend(loc="upper left")


def _roots(whole: Axes, near: Axes, loop: LoopAnalysis) -> None:
    locus, closed = root_locus(loop), loop.verdict.poles.values
    for axes, title in ((whole, "Poles and zeros in z"), (near, "Root locus, near the slow poles")):
        axes.set(title=title, aspect="equal")
        _trace(axes, _CIRCLE, color=MUTED, linewidth=0.6)
        _trace(
            axes,
            locus.points,
            ".",
            color=RAW,
            markersize=2,
            rasterized=True,
            label="as the gain varies",
        )
        _trace(axes, locus.poles, "x", color=SETPOINT, label="poles of L")
        _trace(axes, locus.zeros, "o", color=SETPOINT, fillstyle="none", label="zeros of L")
        colour = OUTPUT if loop.stable else ALARM
        _trace(axes, closed, "s", color=colour, markersize=4, label="closed loop")
    reach = min(3, 1.15 * abs(np.append(closed, 1)).max())
    whole.set(xlim=(-reach, reach), ylim=(-reach, reach))
    whole.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2)
    pace = (loop.margins.crossover or loop.margins.bandwidth) * loop.verdict.model.hyperperiod
    size = min(1.25, 3 * pace)
    _trace(near, np.exp(1j * np.linspace(-size, size, 200)), color=MUTED, linewidth=0.6)
    near.set(xlim=(1 - 1.7 * size, 1 + 0.3 * size), ylim=(-size, size))
    near.locator_params(nbins=4)


def _trace(axes: Axes, points: Complexes, style: str = "-", **look: Any) -> None:
    axes.plot(points.real, points.imag, style, **look)


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, color=ALARM, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
