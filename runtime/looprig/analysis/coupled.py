"""The stability and the multivariable margins of a coupled loop."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from looprig.analysis.advice import FRAGILE_SENSITIVITY, LARGE_NOISE_SHARE, circuit_notes
from looprig.analysis.model.coupled import CoupledPlant
from looprig.analysis.model.laws import coupled_law
from looprig.analysis.model.poles import modes_as_json
from looprig.analysis.noise import coupled_noise
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.frequencies import Mode
from looprig.rig.build.scaling import limits_of, span_of
from looprig.rig.model import Rig

_POINTS_A_DECADE = 25
_ZOOMS = 3
_BALANCING_SWEEPS = 30
_THIN_DISK = 0.35


@dataclass(frozen=True)
class DiskMargin:
    """The loop stays stable for every factor (1 + δ/2) / (1 − δ/2) with a complex |δ| < ``size``.

    That allows a change of gain by ±``gain_margin_db``, which is None where it is unlimited, or
    of phase by ±``phase_margin_deg``. The margin is least at ``frequency``, in rad/s.

    >>> round(DiskMargin.of(2 / 3, 1.0).gain_margin_db, 2)
    6.02
    """

    size: float
    gain_margin_db: float | None
    phase_margin_deg: float
    frequency: float

    @staticmethod
    def of(size: float, frequency: float) -> "DiskMargin":
        gain = 20 * math.log10((2 + size) / (2 - size)) if size < 2 - 1e-9 else None
        return DiskMargin(size, gain, math.degrees(2 * math.atan(size / 2)), frequency)


class CoupledAnalysis:
    """A coupled loop as it runs while no limit acts. ``check_loops`` makes it.

    "Outputs" and "inputs" are the rig's: the loop is cut at its actuators, or at its measurements.
    ``rig`` may stand in for the plant's rig, with another controller in this loop.

    >>> from looprig.design import check_loops
    >>> gain = {"type": "state-space", "D": [[1]]}
    >>> rig = {
    ...     "period": 1,
    ...     "inputs": {"y": {}},
    ...     "outputs": {"u": {}},
    ...     "loops": {"c": {"input": "y", "output": "u", "controller": gain}},
    ...     "plants": {"p": {"input": "u", "output": "y", "model": {"b": [0, 0.5]}}},
    ... }
    >>> loop = check_loops(rig).coupled["c"]
    >>> loop.stable, round(loop.max_sensitivity, 3)
    (True, 2.0)
    >>> sorted(loop.disk_margins)
    ['inputs', 'outputs']
    """

    def __init__(self, plant: CoupledPlant, rig: Rig | None = None) -> None:
        self.plant, self.rig, self.name = plant, rig or plant.rig, plant.name
        self.table = self.rig.coupled[self.name]
        self._law = coupled_law(self.rig, self.name)
        self._poles = plant.closed_poles(self._law)
        self.stable = not self._poles.unstable and not plant.out_of_reach

    @cached_property
    def poles(self) -> list[Mode]:
        """The closed-loop poles, slowest first."""
        return self._poles.modes(self.plant.period)

    @cached_property
    def peak_sensitivities(self) -> dict[str, float]:
        """The largest singular value of S at the "inputs" and "outputs". Empty if unstable."""
        if not self.stable:
            return {}
        found = {}
        for side, signals in self._sides.items():
            scale = _common_scale(self.rig, signals)
            found[side] = self._peak(side, partial(_norms, weights=scale / scale[:, None]))[0]
        return found

    @property
    def max_sensitivity(self) -> float | None:
        """The higher peak of the sides that count. None if the loop is unstable."""
        return max(self.peak_sensitivities[side] for side in self._counted) if self.stable else None

    @property
    def disk_margin(self) -> DiskMargin | None:
        """The smaller disk of the sides that count. None if the loop is unstable."""
        disks = [self.disk_margins[side] for side in self._counted if self.stable]
        return min(disks, key=lambda disk: disk.size, default=None)

    @cached_property
    def disk_margins(self) -> dict[str, DiskMargin]:
        """For changes in all the "inputs", or all the "outputs", at once. Empty if unstable."""
        return {side: self._disk(side, slice(None)) for side in self._sides if self.stable}

    @cached_property
    def signal_margins(self) -> dict[str, DiskMargin]:
        """For a change in one signal alone, by its name. Empty if unstable."""
        return {
            signal: self._disk(side, slice(at, at + 1))
            for side, signals in self._sides.items()
            for at, signal in enumerate(signals)
            if self.stable
        }

    @cached_property
    def output_noise(self) -> dict[str, float] | None:
        """The standard deviation that the plants' noise causes in each output, if it is known."""
        try:
            found = coupled_noise(self.rig, self.name, self._poles) if self.stable else None
        except NotAnalysableError:
            return None
        return dict(zip(self.table.outputs, found, strict=True)) if found else None

    @property
    def noise_shares(self) -> dict[str, float]:
        """``output_noise`` as a share of each output's span."""
        noise = self.output_noise or {}
        return {
            name: size / np.ptp(limits_of(self.rig, name)).item() for name, size in noise.items()
        }

    @cached_property
    def warnings(self) -> list[str]:
        if self.plant.out_of_reach:
            return ["a plant has a growing mode that the loop cannot move or cannot measure"]
        if not self.stable:
            return [
                "the loop is unstable on the rig's plants; check the signs and the order of its "
                "signals, or run `looprig design RIG lqg` or `mpc` again"
            ]
        found = []
        if (disk := self.disk_margin) and disk.size < _THIN_DISK:
            found.append(
                f"an error of {disk.phase_margin_deg:.0f}° or {disk.gain_margin_db or 0:.1f} dB "
                "can make the loop unstable; ask for a slower loop, or be sure of the model"
            )
        elif (peak := self.max_sensitivity or 0.0) > FRAGILE_SENSITIVITY:
            found.append(f"the loop amplifies some disturbances {peak:.3g} times")
        for name, share in self.noise_shares.items():
            if share > LARGE_NOISE_SHARE:
                found.append(
                    f"noise moves {name} by {100 * share:.3g} % of its span (one standard "
                    "deviation); design it with a lower --load-noise"
                )
        return found

    @cached_property
    def notes(self) -> list[str]:
        """Where the linear model is only near to what runs."""
        rig, circuit, notes = self.rig, self.plant.circuit, []
        if self.table.controller and self.table.controller.type == "mpc":
            notes.append("the figures hold while none of the MPC's constraints acts")
        if nonlinear := [name for name in circuit.plants if name in rig.nonlinear]:
            notes.append(f"with {', '.join(nonlinear)} linearised at the plant's operating point")
        if self.plant.curved:
            notes.append("formulas count with their slopes at the loop's operating point")
        return notes + circuit_notes(rig, self.name, circuit)

    def as_json(self) -> dict[str, Any]:
        """The gain and phase margins are those of ``disk_margin``."""
        disk = self.disk_margin
        return {
            "stable": self.stable,
            "inputs": self.table.inputs,
            "outputs": self.table.outputs,
            "gain_margin_db": disk and disk.gain_margin_db,
            "phase_margin_deg": disk and disk.phase_margin_deg,
            "max_sensitivity": self.max_sensitivity,
            "peak_sensitivities": self.peak_sensitivities,
            "disk_margins": {side: asdict(one) for side, one in self.disk_margins.items()},
            "signal_margins": {name: asdict(one) for name, one in self.signal_margins.items()},
            "output_noise": self.output_noise,
            "poles": modes_as_json(self.poles),
            "period": self.plant.period,
            "warnings": self.warnings,
            "notes": self.notes,
        }

    @property
    def _sides(self) -> dict[str, list[str]]:
        return {"outputs": self.table.outputs, "inputs": self.table.inputs}

    @property
    def _counted(self) -> list[str]:
        """On a side with more signals than the other, no controller can make S small."""
        fewest = min(map(len, self._sides.values()))
        return [side for side, signals in self._sides.items() if len(signals) == fewest]

    def _disk(self, side: str, signals: slice) -> DiskMargin:
        """Its size is 1 / max μ(S − I/2) (Seiler, Packard and Gahinet, 2020)."""
        half = np.eye(len(self._sides[side])) / 2
        peak, angle = self._peak(side, lambda s: _structured_norms((s - half)[:, signals, signals]))
        return DiskMargin.of(1 / peak, angle / self.plant.period)

    def _peak(self, side: str, measure: Callable[[Complexes], Floats]) -> tuple[float, float]:
        """The highest ``measure`` of S, and its angle, from a grid that narrows around it."""
        angles, sensitivities = self._sweep
        for zoom in range(_ZOOMS + 1):
            values = measure(sensitivities[side])
            at = int(values.argmax())
            if zoom < _ZOOMS:
                around = angles[max(at - 1, 0)], angles[min(at + 1, len(angles) - 1)]
                angles = np.union1d(np.linspace(*around, 12), angles[at : at + 1])
                sensitivities = self._sensitivities(angles)
        return float(values[at]), float(angles[at])

    @cached_property
    def _sweep(self) -> tuple[Floats, dict[str, Complexes]]:
        exponents = self._poles.exponents
        lowest = max(1e-2 * abs(exponents).min(initial=1.0), 1e-10)
        spread = np.geomspace(lowest, np.pi, int(_POINTS_A_DECADE * np.log10(np.pi / lowest)))
        even = np.linspace(0, np.pi, 4 * self.plant.system.depth + 16)
        angles = np.concatenate([spread, even, abs(exponents.imag)])
        angles = np.unique(angles.clip(lowest, np.pi).round(13))
        return angles, self._sensitivities(angles)

    @cached_property
    def _triangular_law(self) -> tuple[Complexes, Complexes, Complexes]:
        """The controller's A, B and C in Schur form, where a frequency costs one substitution."""
        from scipy.linalg import schur

        law = self._law
        form, basis = schur(law.a, "complex") if len(law.a) else (law.a, law.a)
        a, b, c = (np.asarray(m, complex) for m in (form, basis.conj().T @ law.b, law.c @ basis))
        return a, b, c

    def _sensitivities(self, angles: Floats) -> dict[str, Complexes]:
        (a, b, c), z = self._triangular_law, np.exp(1j * angles)[:, None]
        states = np.zeros((len(angles), *b.shape), complex)
        for row in reversed(range(len(a))):
            gaps = z - a[row, row]
            states[:, row] = (b[row] + a[row] @ states) / np.where(gaps == 0, 1e-14, gaps)
        law, plant = (
            c @ states + self._law.d,
            self.plant.system.response(np.asarray(1j * angles, complex)),
        )
        loops = {"outputs": law @ plant, "inputs": plant @ law}
        return {
            side: np.asarray(np.linalg.inv(np.eye(loop.shape[1]) - loop), complex)
            for side, loop in loops.items()
        }


def declared_span(rig: Rig, signal: str) -> float:
    """Of an output's limits, or of an input's range or else its valid values. May be infinite."""
    if signal in rig.outputs:
        low, high = limits_of(rig, signal)
    else:
        low, high = span_of(rig, signal) or rig.inputs[signal].valid or (0.0, math.inf)
    return abs(high - low)


def _common_scale(rig: Rig, signals: list[str]) -> Floats:
    """Signals of different or unknown units are compared as shares of their spans."""
    spans = np.array([declared_span(rig, signal) for signal in signals])
    mixed = len({rig.signal(signal).unit or signal for signal in signals}) > 1
    return spans if mixed and np.isfinite(spans).all() else np.ones(len(signals))


def _norms(matrices: Complexes, weights: Floats | float = 1.0) -> Floats:
    return np.asarray(np.linalg.norm(matrices * weights, 2, axis=(1, 2)))


def _structured_norms(matrices: Complexes) -> Floats:
    """The bound on μ from Osborne's balancing. It is exact up to 2 by 2, and safe beyond."""
    size = matrices.shape[1]
    balanced, others = matrices.copy(), 1 - np.eye(size)
    for _ in range(_BALANCING_SWEEPS if size > 1 else 0):
        for at in range(size):
            row, column = (
                np.linalg.norm(part * others[at], axis=1) + 1e-30
                for part in (balanced[:, at], balanced[:, :, at])
            )
            factor = np.sqrt(column / row)[:, None]
            balanced[:, at] *= factor
            balanced[:, :, at] /= factor
    return _norms(balanced)
