"""What a design is asked to achieve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from looprig.choices import one_of
from looprig.errors import InputError

# Each rule of the method "pid", and what it takes beside the options of the method.
PID_RULES = {
    "simc": ("closed_loop_time",),
    "amigo": (),
    "lambda": ("closed_loop_time",),
    "ziegler-nichols": (),
    "pole-matching": ("damping", "frequency", "settling_time", "overshoot"),
    "margins": ("crossover", "phase_margin"),
    "optimal": ("overshoot",),
}
_COMPENSATOR = ("phase_margin", "gain_margin", "kv", "gain")
_ESTIMATED = ("error_weights", "measurement_noise", "load_noise")
METHODS = {
    "deadbeat": (),
    "ripple-free": (),
    "direct": ("settling_time", "overshoot", "gcl_b", "gcl_a"),
    "place": ("poles", "integrator", "settling_time", "overshoot"),
    "lead": _COMPENSATOR,
    "lag": _COMPENSATOR,
    "lag-lead": _COMPENSATOR,
    "smith": ("closed_loop_time", "max_sensitivity"),
    "pid": ("rule", "terms", "max_sensitivity", "max_noise"),
    "lqg": (*_ESTIMATED, "output_weights", "poles", "observer_poles"),
    "mpc": (*_ESTIMATED, "move_weights", "output_weights", "horizon", "soft_limits"),
}
COUPLED_METHODS = ("lqg", "mpc")
_SHORT_NAMES = {"zn": "ziegler-nichols"}
_EXCLUSIVE = (
    ("kv", "gain"),
    ("poles", "settling_time"),
    ("poles", "overshoot"),
    ("gcl_b", "settling_time"),
    ("gcl_b", "overshoot"),
    ("gcl_a", "settling_time"),
    ("frequency", "settling_time"),
    ("damping", "overshoot"),
    ("poles", "output_weights"),
    ("observer_poles", "measurement_noise"),
    ("observer_poles", "load_noise"),
)
_OPEN_BOUNDS = {
    "settling_time": (0, math.inf),
    "closed_loop_time": (0, math.inf),
    "phase_margin": (0, 180),
    "gain_margin": (0, math.inf),
    "kv": (0, math.inf),
    "gain": (-math.inf, math.inf),
    "damping": (0, math.inf),
    "frequency": (0, math.inf),
    "crossover": (0, math.inf),
    "max_sensitivity": (1, math.inf),
}


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The options of ``looprig design``. Times are in seconds, and frequencies in rad/s.

    ``overshoot`` is in percent of the step, and ``max_noise`` in percent of the output's span.

    >>> from looprig import design
    >>> wanted = design.Specification(settling_time=20, overshoot=5)
    >>> wanted.overshoot, wanted.phase_margin
    (5, None)
    """

    settling_time: float | None = None
    overshoot: float | None = None
    gcl_b: Sequence[float] | None = None
    gcl_a: Sequence[float] | None = None
    poles: Sequence[complex] | None = None
    integrator: bool = False
    phase_margin: float | None = None
    gain_margin: float | None = None
    kv: float | None = None
    gain: float | None = None
    rule: str | None = None
    terms: str | None = None
    closed_loop_time: float | None = None
    damping: float | None = None
    frequency: float | None = None
    max_sensitivity: float | None = None
    max_noise: float | None = None
    crossover: float | None = None
    error_weights: Sequence[float] | None = None
    output_weights: Sequence[float] | None = None
    move_weights: Sequence[float] | None = None
    measurement_noise: Sequence[float] | None = None
    load_noise: Sequence[float] | None = None
    observer_poles: Sequence[complex] | None = None
    horizon: int | None = None
    soft_limits: Mapping[str, Sequence[float]] | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _OPEN_BOUNDS.items():
            if (value := getattr(self, name)) is not None and not low < value < high:
                ends = {"above": low, "below": high}
                bounds = [f"{word} {end}" for word, end in ends.items() if math.isfinite(end)]
                wanted = " and ".join(bounds) or "finite"
                raise InputError(f"{option(name)} must be {wanted}, but is {value:g}")
        if self.overshoot is not None and not 0 <= self.overshoot < 100:
            raise InputError(
                f"--overshoot is in percent, from 0 to below 100, not {self.overshoot}"
            )
        if self.max_noise is not None and not self.max_noise > 0:
            raise InputError(f"--max-noise must be above 0, but is {self.max_noise:g}")
        if self.gain == 0:
            raise InputError("--gain must not be 0")
        for one, other in _EXCLUSIVE:
            if {one, other} <= set(self.given()):
                raise InputError(f"give {option(one)} or {option(other)}, but not both")

    @property
    def pid_rule(self) -> str:
        rule = self.rule or ("margins" if self.crossover or self.phase_margin else "simc")
        return one_of(_SHORT_NAMES.get(rule.lower(), rule), PID_RULES, "rule")

    @property
    def derivative(self) -> bool | None:
        """Whether a PID is to have one. None leaves that to its rule."""
        return None if self.terms is None else one_of(self.terms, ("pi", "pid"), "terms") == "pid"

    def given(self) -> list[str]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return [name for name, value in values.items() if value is not None and value is not False]

    def require_use_by(self, method: str) -> None:
        """An option that the method would pass over is a mistake."""
        taken: tuple[str, ...] = METHODS[method]
        if method == "pid":
            taken, method = taken + PID_RULES[self.pid_rule], f"pid --rule {self.pid_rule}"
        for name in self.given():
            if name not in taken:
                others = ", ".join(map(option, taken)) or "no options"
                raise InputError(f"{method} has no use for {option(name)}; it takes {others}")


def option(name: str) -> str:
    return "--" + name.replace("soft_limits", "soft_limit").replace("_", "-")


def damping_for(overshoot: float) -> float:
    """Of the second-order system that overshoots by so many percent."""
    if overshoot <= 0:
        return 1.0
    logarithm = math.log(overshoot / 100)
    return -logarithm / math.hypot(math.pi, logarithm)
