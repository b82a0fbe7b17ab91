"""A PID's gains, remembered in the form in which they were given."""

import math

from looprig.errors import InputError
from looprig.native import mypyc_attr


@mypyc_attr(serializable=True)
class Tuning:
    """``kp`` with ``ki`` or ``ti``, and with ``kd`` or ``td``: ki = kp / ti and kd = kp · td."""

    def __init__(self, given: dict[str, float]) -> None:
        for gain, time in (("ki", "ti"), ("kd", "td")):
            if gain in given and time in given:
                raise InputError(f"both {gain} and {time} are given; keep one of them")
        for name, value in given.items():
            if name not in ("kp", "ki", "ti", "kd", "td"):
                raise InputError(f"{name!r} is not a gain; use kp, ki, ti, kd or td")
            if not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, but is {value}")
        if given.get("ti", 1.0) <= 0.0:
            raise InputError("ti must be above 0; for no integral action use ki = 0")
        if given.get("td", 0.0) < 0.0:
            raise InputError("td must not be negative")
        self.given = given
        self.kp = given.get("kp", 0.0)
        self.ki = self.kp / given["ti"] if "ti" in given else given.get("ki", 0.0)
        self.kd = self.kp * given["td"] if "td" in given else given.get("kd", 0.0)

    def changed(self, gains: dict[str, float]) -> "Tuning":
        """These gains in place of the old ones. The others keep their value and their form."""
        kept = dict(self.given)
        for one, other in (("ki", "ti"), ("ti", "ki"), ("kd", "td"), ("td", "kd")):
            if one in gains and other in kept:
                del kept[other]
        kept.update(gains)
        return Tuning(kept)

    @property
    def ti(self) -> float:
        return abs(self.kp / self.ki) if self.ki != 0.0 else math.inf

    @property
    def td(self) -> float:
        return abs(self.kd / self.kp) if self.kp != 0.0 else 0.0

    def gains(self) -> dict[str, float]:
        """Both forms of each."""
        return {"kp": self.kp, "ki": self.ki, "kd": self.kd, "ti": self.ti, "td": self.td}

    def gain(self, name: str) -> float:
        return self.gains()[name]
