"""A coupled loop to be designed: its model, its signals' sizes, and how a controller is tried."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from looprig.analysis.coupled import CoupledAnalysis, declared_span
from looprig.analysis.model.coupled import CoupledPlant
from looprig.analysis.model.linearising.steady_state import SteadyState
from looprig.analysis.noise import sensor_noise
from looprig.design.problem import rounded
from looprig.design.specification import option
from looprig.errors import InputError
from looprig.lti.arrays import Floats
from looprig.lti.statespace import Matrices
from looprig.plants.network import producers
from looprig.rig.build.plants import filter_gain
from looprig.rig.model import Rig
from looprig.rig.tables.loops import CoupledLoopTable
from looprig.rig.tables.problems import choose
from looprig.rig.tables.types.coupled import COUPLED_CONTROLLERS

# Beyond this, the controller's matrices swamp the rig file and slow the tick.
_MOST_STATES = 150
# A signal without a range is sized by the plant's gain at this many radians a period, or at the
# rate of its fastest growing mode.
_SIZING_ANGLE = 1e-3


@dataclass(frozen=True)
class CoupledDesign:
    """``controller`` is the rig file's table, and ``analysis`` is of the rig with that table.

    ``model`` is the plant at the loop's period, with its delays and filters. ``tuning`` has the
    weights and noises that were used. ``gains`` has the matrices of an LQG design, by name.

    >>> from looprig import design
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [60]}}
    >>> rig = dict(period=1, inputs={"y": {"range": [0, 200]}}, outputs={"u": {"range": [0, 100]}})
    >>> loop = {"input": "y", "output": "u", "mode": "manual"}
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> result = design.design_lqg(rig)
    >>> result.loop, result.controller["type"]
    ('c', 'state-space')
    """

    controller: dict[str, Any]
    analysis: CoupledAnalysis
    model: Matrices
    tuning: dict[str, list[float]]
    gains: dict[str, Floats] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    @property
    def loop(self) -> str:
        return self.analysis.name

    @property
    def operating_point(self) -> dict[str, list[float]]:
        """The loop's, from those of the plants."""
        return self.analysis.table.operating_point.model_dump()

    @property
    def edits(self) -> dict[tuple[str, ...], Any]:
        """What ``looprig.rig.edit.edit_rig`` needs to put the design into the rig file."""
        return {
            ("loops", self.loop, "operating_point"): self.operating_point,
            ("loops", self.loop, "controller"): self.controller,
        }

    def as_json(self) -> dict[str, Any]:
        achieved = self.analysis.as_json()
        return {
            "loop": self.loop,
            "controller": self.controller,
            "operating_point": self.operating_point,
            "model": {key: getattr(self.model, key.lower()).tolist() for key in "ABC"},
            "tuning": self.tuning,
            "gains": {name: gain.tolist() for name, gain in self.gains.items()},
            **achieved,
            "notes": [*achieved["notes"], *self.remarks],
        }


class CoupledProblem:
    """Raises ``InputError`` for a loop that has no model to design on."""

    def __init__(self, rig: Rig, name: str) -> None:
        rig = _at_operating_point(_as_coupled(rig, name), name)
        self.plant, self.period = CoupledPlant(rig, name), rig.loop_period(name)
        self.table, self.model = rig.coupled[name], self.plant.matrices
        if self.plant.out_of_reach:
            raise InputError("a plant has a growing mode that the loop cannot move or measure")
        if (order := len(self.model.a)) > _MOST_STATES:
            raise InputError(
                f"with a state for each period of delay, its model has {order} states, and "
                f"{_MOST_STATES} are the most; give the loop a longer period"
            )
        self.remarks: list[str] = []
        self.input_spans, self.output_spans = self._spans(rig)
        noise = sensor_noise(rig)
        self.sensor_noise = np.array([noise.get(signal, 0.0) for signal in self.table.inputs])

    @property
    def designed_for(self) -> dict[str, Any]:
        """The keys by which a controller's table notices that its loop has changed since."""
        return {"period": self.period, "inputs": self.table.inputs, "outputs": self.table.outputs}

    def _spans(self, rig: Rig) -> tuple[Floats, Floats]:
        """Where the file gives none, a span follows from the other side through the plant."""
        table = self.table
        measured, moved = (
            np.array([declared_span(rig, signal) for signal in side])
            for side in (table.inputs, table.outputs)
        )
        unknown = np.isinf(np.append(measured, moved))
        growth = math.log(abs(np.linalg.eigvals(self.model.a)).max(initial=1.0))
        gains = abs(self.plant.system.response(np.array([1j * max(_SIZING_ANGLE, growth)]))[0])
        with np.errstate(all="ignore"):
            moved = np.where(np.isinf(moved), np.fmin.reduce(measured[:, None] / gains), moved)
            moved = np.where(np.isfinite(moved), moved, 1.0)
            reach = (gains * moved).max(axis=1)
            measured = np.where(np.isinf(measured), np.where(reach > 0, reach, 1.0), measured)
        spans = zip(table.inputs + table.outputs, np.append(measured, moved), unknown, strict=True)
        if guessed := [f"{span:.3g} for {signal}" for signal, span, missing in spans if missing]:
            self.remarks.append(
                f"for want of a range, the default weights take a span of {', '.join(guessed)}"
            )
        return measured, moved

    def each(self, key: str, given: Sequence[float] | float | None, default: Floats) -> Floats:
        """An option with a number for each signal. One number stands for all."""
        if given is None:
            return np.array([rounded(value, 3) for value in default])
        values = np.atleast_1d(np.asarray(given, float))
        of_inputs = key in ("error_weights", "measurement_noise")
        signals = self.table.inputs if of_inputs else self.table.outputs
        if values.shape not in ((1,), (len(signals),)):
            raise InputError(
                f"{option(key)} takes one number, or one for each of {', '.join(signals)}"
            )
        if not ((values >= 0) & (values < 1e100)).all():
            raise InputError(f"{option(key)} must be finite, and not negative")
        if key.endswith("noise") and not values.all():
            raise InputError(f"{option(key)} must be above 0")
        if key == "error_weights" and not values.any():
            raise InputError("at least one of --error-weights must be above 0")
        return np.resize(values, len(signals))

    def analyse(self, controller: dict[str, Any]) -> CoupledAnalysis:
        """Reads the table as a rig file's would be read, so that what is judged is what runs."""
        try:
            table = self.table.model_copy(
                update={"controller": choose(COUPLED_CONTROLLERS, controller)}
            )
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(
                f"{first['loc'][0] if first['loc'] else 'controller'}: {first['msg']}"
            ) from None
        rig = self.plant.rig
        return CoupledAnalysis(
            self.plant, replace(rig, coupled=rig.coupled | {self.plant.name: table})
        )


def _as_coupled(rig: Rig, name: str) -> Rig:
    """With a state-space or mpc controller, a scalar loop is read as a coupled one."""
    if name in rig.coupled:
        return rig
    loop, graph = rig.loops[name], rig.graph
    lost = [key for key in loop.keys() if key not in CoupledLoopTable.keys() and getattr(loop, key)]  # noqa: SIM118
    lost += [
        f"formula for its {role}"
        for role in rig.formulas.get(name, {})
        if role.startswith("setpoint")
    ]
    if lost:
        raise InputError(f"a state-space or mpc loop has no {lost[0]}; remove it, or use pid")
    if graph.inner_loop(name) or graph.driver(name):
        raise InputError(
            "a state-space or mpc loop cannot be part of a cascade; write one loop with both "
            "measurements in its list of inputs, or use pid"
        )
    table = CoupledLoopTable.model_validate(
        {
            "input": loop.input,
            "output": loop.output,
            "setpoint": [] if loop.setpoint is None else [loop.setpoint],
            "operating_point": loop.operating_point.model_dump(),
        }
    ).model_copy(update={"period": loop.period})
    return replace(
        rig,
        loops={other: one for other, one in rig.loops.items() if other != name},
        formulas={other: one for other, one in rig.formulas.items() if other != name},
        coupled=rig.coupled | {name: table},
    )


def _at_operating_point(rig: Rig, name: str) -> Rig:
    """With the loop's operating point where the plants have theirs."""
    table, made_by = rig.coupled[name], producers(rig.plants)

    def with_point(**values: list[float]) -> Rig:
        point = table.operating_point.model_copy(update=values)
        return replace(
            rig, coupled=rig.coupled | {name: table.model_copy(update={"operating_point": point})}
        )

    outputs = [
        next(
            (
                p.resting_input(p.input.index(output))
                for p in rig.plants.values()
                if output in p.input
            ),
            zero,
        )
        for output, zero in zip(table.outputs, table.output_zeros, strict=True)
    ]
    measurements = []
    for signal in table.inputs:
        if signal in made_by:
            resting = sum(rig.plants[plant].resting_output(at) for plant, at in made_by[signal])
            value = resting * (filter_gain(rig, signal) or 0.0)
        else:
            value = SteadyState(with_point(output=outputs), []).value(signal)
        measurements.append(value if math.isfinite(value) else 0.0)
    return with_point(
        measurement=[rounded(value, 12) for value in measurements],
        output=[rounded(value, 12) for value in outputs],
    )
