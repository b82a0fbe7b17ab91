"""Validated changes to a running rig, as plain data that can cross to the loop process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from looprig.blocks.controllers.base import Controller
from looprig.blocks.controllers.coupled import CoupledController
from looprig.blocks.profiles import Profile

GAINS = ("kp", "ki", "kd", "ti", "td")
# A gain and its time are two forms of one setting.
OTHER_FORM = {"ki": "ti", "ti": "ki", "kd": "td", "td": "kd"}


def overruled_keys(key: str) -> tuple[str, ...]:
    """The keys of a target whose earlier values no longer hold once this key is set."""
    other = "manual" if key == "mode" else OTHER_FORM.get(key, key)
    return GAINS if key == "controller" else (key, other)


@dataclass(frozen=True)
class Change:
    """One settable name, ``target.key``, and its new value as the event log shows it."""

    target: str
    key: str
    value: object
    # Makes the controller for the key "controller".
    controller: Callable[[], Controller | CoupledController] | None = None
    # Makes the course that the value follows, in place of a jump.
    profile: Callable[[], Profile] | None = None
    # More fields for the event, such as "over".
    details: tuple[tuple[str, object], ...] = ()

    @property
    def name(self) -> str:
        """An output's or a parameter's own value has an empty key."""
        return f"{self.target}.{self.key}" if self.key else self.target


class Settable(Protocol):
    """The simulated plants, whose ``load`` and ``offset`` can be set."""

    def get(self, target: str, key: str) -> float: ...

    def set(self, target: str, key: str, value: float, tick: int) -> None: ...


class Command:
    """Changes that take effect on one tick. Making it builds their parts, so do so off the tick."""

    def __init__(self, changes: list[Change], source: str) -> None:
        self.source = source
        # A new controller comes before its gains, and a mode before the manual value.
        self.changes = sorted(changes, key=lambda c: (c.key != "controller", c.key != "mode"))
        self.controllers = [c.controller() if c.controller else None for c in self.changes]
        self.profiles = [c.profile() if c.profile else None for c in self.changes]
