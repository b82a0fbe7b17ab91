"""All the loops of a rig, analysed."""

import time
from dataclasses import dataclass, field
from typing import Any

from looprig.analysis.coupled import CoupledAnalysis
from looprig.analysis.cycling import describe_cycles
from looprig.analysis.loop import LoopAnalysis
from looprig.analysis.model.coupled import CoupledPlant
from looprig.analysis.pairing import RelativeGains, relative_gains
from looprig.analysis.plant_ratios import plant_ratios
from looprig.analysis.stability import TIME_LIMIT_S, judge_loops
from looprig.choices import suggest
from looprig.errors import InputError, NotAnalysableError, TooLargeError
from looprig.rig.channels import loop_names
from looprig.rig.checks.warnings import rig_warnings
from looprig.rig.model import Rig
from looprig.rig.sources import Overrides, RigSource, open_rig

_ALWAYS_IN_FULL = 4
_TIME_FOR_DETAILS_S = 10.0
ONLY_STABILITY = "only its stability is checked, since the loop or the rig is too large for more"
_UNKNOWN = (
    "stable",
    "gain_margin_db",
    "phase_margin_deg",
    "max_sensitivity",
    "step_peak",
    "output_noise",
)


@dataclass(frozen=True)
class RigCheck:
    """Each loop is in ``loops``, or in ``skipped`` with the reason why it is not analysed.

    A very large loop, or a late one of very many, is in ``stability_only`` with its verdict.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> check = design.check_loops(rig)
    >>> check.stable, list(check.loops), check.skipped
    (True, ['c'], {})
    """

    rig: Rig
    loops: dict[str, LoopAnalysis]
    skipped: dict[str, str]
    stability_only: dict[str, bool] = field(default_factory=dict)
    coupled: dict[str, CoupledAnalysis] = field(default_factory=dict)

    @property
    def stable(self) -> bool:
        """Whether no loop is known to be unstable."""
        verdicts = [loop.stable for loop in self.loops.values()]
        verdicts += [loop.stable for loop in self.coupled.values()]
        return all(verdicts) and all(self.stability_only.values())

    @property
    def warnings(self) -> list[str]:
        """Those for the rig file itself. Each analysed loop has its own as well."""
        return rig_warnings(self.rig)

    @property
    def relative_gains(self) -> list[RelativeGains]:
        """One array for each set of outputs and inputs that the plants couple."""
        return relative_gains(self.rig)

    def as_json(self) -> dict[str, Any]:
        loops = {name: loop.as_json() for name, loop in self.loops.items()}
        loops |= {name: loop.as_json() for name, loop in self.coupled.items()}
        for name, reason in self.skipped.items():
            loops[name] = {**dict.fromkeys(_UNKNOWN), "warnings": [], "skipped": reason}
        for name, stable in self.stability_only.items():
            brief = {"stable": stable, "warnings": [], "notes": [ONLY_STABILITY]}
            loops[name] = dict.fromkeys(_UNKNOWN) | brief
        return {
            "name": self.rig.name,
            "warnings": self.warnings,
            "loops": {name: loops[name] for name in loop_names(self.rig) if name in loops},
            "plants": plant_ratios(self.rig),
            "relative_gains": [array.as_json() for array in self.relative_gains],
        }


def choose_any_loop(rig: Rig, name: str | None) -> str:
    """The loop of this name, or the only one."""
    names = loop_names(rig)
    if not names:
        raise InputError(f"{rig.path.name} has no loop; add one, with its input and output")
    if name is None and len(names) > 1:
        raise InputError(f"the rig has the loops {', '.join(names)}; name one with --loop")
    if name is not None and name not in names:
        raise InputError(f"there is no loop {name!r}; {suggest(name, names)}")
    return name or names[0]


def choose_loop(rig: Rig, name: str | None) -> str:
    """The same, for a method that can treat only one input and one output."""
    name = choose_any_loop(rig, name)
    if name in rig.coupled:
        raise InputError(
            f"{name} is a coupled loop, and this method tunes a loop with one input, one output "
            "and a controller such as pid; use `looprig design RIG lqg` or `mpc`, or write the "
            "loop without lists and without its state-space or mpc controller"
        )
    return name


def check_loops(
    rig: RigSource, loop: str | None = None, *, overrides: Overrides = None
) -> RigCheck:
    """What ``looprig check`` reports, for a rig's file or dict, with any ``overrides``.

    Times in the result are in seconds, and frequencies in rad/s.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> design.check_loops(rig).stable
    True
    >>> design.check_loops(rig, overrides={"loops.c.controller.kp": 20}).stable
    False
    """
    check = RigCheck(open_rig(rig, overrides), {}, {})
    waiting = list(check.rig.loops) if loop is None else []
    for name in check.rig.coupled if loop is None else [choose_any_loop(check.rig, loop)]:
        if name in check.rig.loops:
            waiting.append(name)
            continue
        try:
            check.coupled[name] = CoupledAnalysis(CoupledPlant(check.rig, name))
        except NotAnalysableError as error:
            check.skipped[name] = str(error)
    large: list[str] = []
    deadline = time.process_time() + _TIME_FOR_DETAILS_S
    while waiting and (
        len(check.loops) + len(check.skipped) < _ALWAYS_IN_FULL or time.process_time() < deadline
    ):
        name = waiting.pop(0)
        try:
            analysis = LoopAnalysis(check.rig, name)
            if len(check.rig.loops) > _ALWAYS_IN_FULL:
                # Work it all out now, so that its time counts.
                analysis.as_json()
            check.loops[name] = analysis
        except TooLargeError:
            large.append(name)
        except NotAnalysableError as error:
            check.skipped[name] = str(error)
    for name, verdict in judge_loops(check.rig, large + waiting, TIME_LIMIT_S).items():
        if isinstance(verdict, bool):
            check.stability_only[name] = verdict
        else:
            check.skipped[name] = str(verdict)
    scalar = [name for name in check.skipped if name in check.rig.loops]
    for name, cycle in describe_cycles(check.rig, scalar).items():
        check.skipped[name] = f"an on-off controller has no margins; {cycle}"
    return check
