"""The table of a simulated fault."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from looprig.choices import suggest
from looprig.rig.tables.base import (
    CaseFree,
    Duration,
    Frequency,
    Number,
    PositiveDuration,
    SignedRate,
    Table,
)
from looprig.rig.tables.problems import Problems

MISSED_TICKS = "missed-ticks"
# For each kind: the sections that its target may be in, the keys it needs, and its other keys.
_KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]] = {
    "dropout": (("inputs",), (), ()),
    "nan": (("inputs",), (), ()),
    "stuck": (("inputs", "outputs"), (), ("value",)),
    "spike": (("inputs",), ("size",), ()),
    "drift": (("inputs",), ("rate",), ()),
    "hum": (("inputs",), ("size",), ("frequency",)),
    "stiction": (("outputs",), ("size",), ()),
    "backlash": (("outputs",), ("size",), ()),
    "disconnect": (("devices",), (), ()),
    "wander": (("plants",), ("size",), ("tau",)),
    MISSED_TICKS: ((), (), ()),
}


class FaultTable(Table):
    kind: Annotated[Literal[tuple(_KINDS)], CaseFree]  # type: ignore[valid-type]
    target: str = ""
    at: Duration = 0.0
    every: PositiveDuration | None = None
    lasting: PositiveDuration | None = Field(None, alias="for")
    size: Number = 0.0
    rate: SignedRate = 0.0
    value: Number | None = None
    frequency: Frequency = 50.0
    tau: PositiveDuration = 60.0

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        sections, needed, optional = _KINDS[self.kind]
        needed = ("target", *needed) if sections else needed
        given = self.given("target", "size", "rate", "value", "frequency", "tau")
        if spare := [key for key in given if key not in needed + optional]:
            own = f"; its own keys are {', '.join(needed + optional)}" if needed else "; remove it"
            raise ValueError(f"a {self.kind} fault has no {spare[0]}{own}")
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f"a {self.kind} fault needs {' and '.join(missing)}; add that")
        if self.size < 0 and self.kind != "spike":
            raise ValueError(f"the size of {self.kind} must not be negative")
        if self.every and self.lasting and self.lasting >= self.every:
            raise ValueError("it would never end; `for` must be shorter than `every`")
        return self

    @property
    def momentary(self) -> bool:
        """True for a fault that strikes one sample or tick at a time."""
        return not self.lasting and bool(self.every or self.kind in ("spike", MISSED_TICKS))


def read_faults(
    entries: list[Any], names: Mapping[str, Collection[str]], problems: Problems
) -> list[FaultTable]:
    """``names`` has the names in each section of the file."""
    faults = []
    for position, data in enumerate(entries):
        key = f"faults[{position}]"
        if fault := problems.parse(FaultTable, data, key):
            with problems.at(f"{key}.target"):
                _check_target(fault, names)
            faults.append(fault)
    return faults


def _check_target(fault: FaultTable, names: Mapping[str, Collection[str]]) -> None:
    sections = _KINDS[fault.kind][0]
    choices = [name for section in sections for name in names[section]]
    if not sections or fault.target in choices:
        return
    wanted = " or ".join(section.removesuffix("s") for section in sections)
    remedy = suggest(fault.target, choices)
    for section in names:
        kinds = [kind for kind, (where, _, _) in _KINDS.items() if section in where]
        if fault.target in names[section] and kinds:
            remedy = f"the faults of {section} are {', '.join(kinds)}"
    raise ValueError(f"there is no {wanted} {fault.target!r} for a {fault.kind} fault; {remedy}")
