"""A rig whose formulas are linear, for each branch on which one of its loops can act."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from looprig.analysis.model.circuit import has_formulas, loops_in_auto
from looprig.analysis.model.linearising.steady_state import SteadyState
from looprig.analysis.model.linearising.tangents import STEPPED, as_term, products_of
from looprig.engine.commands import GAINS
from looprig.errors import NotAnalysableError, TooLargeError
from looprig.formulas import Formula, Term
from looprig.rig.columns import demand_column, setpoint_column
from looprig.rig.model import Rig
from looprig.rig.tables.formulas import SETPOINT_LIMIT_KEYS

_POINTS = 41
_MOST_OTHER_BRANCHES = 4
# The terms of all the formulas in a loop, up to which its other branches are looked for.
_MOST_TERMS_SWEPT = 2000


@dataclass(frozen=True)
class Branch:
    """Where the formulas were linearised for one loop.

    ``values`` has the loop's measurement and demand, and then the signals that formulas give.
    ``tangents`` has those formulas in deviations, and ``gains`` the loop's scheduled gains.
    ``active`` says that the rig is known to come to rest on this branch.
    """

    values: dict[str, float]
    tangents: dict[str, str]
    gains: dict[str, float]
    active: bool
    # Why the point is not the steady state at the setpoint, if it is not.
    caveat: str = ""

    def __str__(self) -> str:
        parts = [
            f"{name} moves as {tangent}" if tangent else f"{name} stays at {self.values[name]:.4g}"
            for name, tangent in self.tangents.items()
        ]
        parts += [f"{gain} is {value:.4g}" for gain, value in self.gains.items()]
        known = {name: v for name, v in list(self.values.items())[:2] if not math.isnan(v)}
        point = " and ".join(f"{name} = {round(value, 6):.4g}" for name, value in known.items())
        return f"at {point}" + (f", where {', '.join(parts)}" if parts else "")

    def as_json(self) -> dict[str, Any]:
        values = {name: None if math.isnan(v) else v for name, v in self.values.items()}
        tangents = {name: tangent or "0" for name, tangent in self.tangents.items()}
        found = {"values": values, "formulas": tangents, "gains": self.gains}
        return {"description": str(self), "active": self.active, **found}


@dataclass(kw_only=True)
class LinearRig(Rig):
    """For analysis only. Its formulas are sums as ``as_term`` makes them, and its gains numbers."""

    branch: Branch
    # The loop's other branches.
    others: tuple["LinearRig", ...] = ()
    # The rig as its file has it.
    written: Rig

    @classmethod
    def of(cls, rig: Rig, branch: Branch, **linear_tables: Any) -> "LinearRig":
        tables = {field.name: getattr(rig, field.name) for field in fields(Rig)}
        return cls(**tables | linear_tables, branch=branch, written=rig)


def linearised(rig: Rig, name: str) -> Rig:
    """The rig as this loop meets it. One without formulas is returned as it is.

    Raises ``NotAnalysableError`` where the formulas have no slope.
    """
    if isinstance(rig, LinearRig) or not has_formulas(rig, rig.graph.connected(name)):
        return rig
    try:
        with np.errstate(all="ignore"):
            return _Search(rig, name).result()
    except RecursionError:
        raise TooLargeError("its formulas form too long a chain to analyse") from None


class _Search:
    def __init__(self, rig: Rig, name: str) -> None:
        self._rig, self._name = rig, name
        graph = rig.graph
        self._parts = parts = graph.connected(name)
        # A gain or a limit may read a part that is connected in no other way.
        for loop in parts & rig.loops.keys():
            for source in graph.read_by(loop, (*GAINS, *SETPOINT_LIMIT_KEYS)):
                parts |= {source, *graph.upstream([source])}
        self._closed = loops_in_auto(rig).union(graph.chain(name)[:-1])
        self._state = SteadyState(rig, [n for n in rig.loops if n in parts and n in self._closed])
        self._ring = {name} | (graph.downstream([name]) & graph.upstream([name]))
        self._ring |= set(graph.moved_by_formulas(name)[0])

    def result(self) -> LinearRig:
        settled = self._settle()
        rig, state, name = self._rig, self._state, self._name
        holds = settled and abs(state.error(name)) < 1e-4
        for loop, demand in list(state.demands.items()):
            # A hair off the point, so that all the formulas take the same side of a kink.
            nudge = 1e-9 * (1 + abs(demand))
            state.move(loop, demand + (nudge if demand < state.demand_range(loop)[1] else -nudge))
        (own, curved), switched = self._choices(), self._switched()
        # Such a plant's slopes may depend on the branch, as on the direction of an H-bridge.
        mixed = any(len(rig.plants[p].input) > 1 for p in self._ring & rig.nonlinear.keys())
        caveat = "" if holds or not curved else "no steady state at the setpoint was found"
        first = self._here((holds or not curved) and not mixed, caveat)
        found = [] if isinstance(first, NotAnalysableError) else [first]
        for other in self._other_branches(own, needed=not found):
            found.append(other)
            if len(found) > _MOST_OTHER_BRANCHES:
                break
        if isinstance(first, NotAnalysableError):
            if not found:
                raise first
            caveat = "at the steady state the loop has no effect, so this is where it takes over"
            caveat = "the plant's model holds for this branch only" if switched else caveat
            found[0] = replace(found[0], branch=replace(found[0].branch, caveat=caveat))
        return replace(found[0], others=tuple(found[1:]))

    def _settle(self) -> bool:
        """A linearised plant may also seem to rest on a side of a switch where it does not hold."""
        first, name = self._state, self._name
        settled = first.settle()
        if name in first.demands and self._switched():
            low, high = self._range(name)
            for share in (0.75, 0.25):
                self._state = state = SteadyState(self._rig, list(first.demands))
                state.move(name, low + share * (high - low))
                if state.settle() and abs(state.error(name)) < 1e-4 and not self._switched():
                    return True
            self._state = first
        return settled

    def _terms(self, parts: set[str]) -> Iterator[tuple[str, str, Term]]:
        for part, formulas in self._rig.formulas.items():
            if part in parts:
                if term := self._state.making_term(part):
                    yield part, "setpoint" if part in self._rig.loops else "formula", term
                yield from ((part, gain, formulas[gain].root) for gain in GAINS if gain in formulas)

    def _choices(self) -> tuple[str, bool]:
        """What tells this branch from another, and whether the point matters at all."""
        choices, curved = [], False
        for part, role, term in self._terms(self._ring):
            tangent, taken = self._state.differentiate(term)
            choices.append([float(choice) for choice in taken.choices])
            if role in GAINS:
                curved |= bool(tangent.slopes or taken.choices)
            elif formula := self._rig.formulas[part].get(role):
                # A limit that does not act makes no formula curved.
                bare, taken = self._state.differentiate(formula.root)
                curved |= (
                    taken.curved
                    or bool(taken.choices)
                    or (bool(bare.slopes) > bool(tangent.slopes))
                )
        return str(choices), curved

    def _other_branches(self, own: str, needed: bool) -> Iterator[LinearRig]:
        """From a sweep of the demand while the sensors stay, the nearest branch first."""
        state, seen = self._state, {own}
        if sum(term.size for _, _, term in self._terms(self._ring)) > _MOST_TERMS_SWEPT:
            return
        chain = self._rig.graph.chain(self._name)[:-1]
        # Another loop may shut this one out over its whole range, until that one is at a limit.
        for end in (None, 1, 0):
            for loop in state.demands if end is not None and needed else ():
                if loop in self._ring and loop not in chain:
                    state.move(loop, self._range(loop)[end or 0])
            for loop in chain if end is None or needed else ():
                rest, stretches = state.demands[loop], dict[str, list[float]]()
                edges = np.linspace(*self._range(loop), _POINTS)
                for demand in sorted((edges[1:] + edges[:-1]) / 2, key=lambda d: abs(d - rest)):
                    state.move(loop, float(demand))
                    stretches.setdefault(self._choices()[0], []).append(float(demand))
                for choices, demands in stretches.items():
                    state.move(loop, demands[len(demands) // 2])
                    if choices not in seen and isinstance(found := self._here(False), LinearRig):
                        seen.add(choices)
                        needed = False
                        yield found
                state.move(loop, rest)

    def _range(self, loop: str) -> tuple[float, float]:
        low, high = self._state.demand_range(loop)
        reach = 2 * max(1.0, abs(self._state.demands[loop]))
        lowest = low if low > -math.inf else min(high, 0) - reach
        return lowest, high if high < math.inf else max(low, 0) + reach

    def _switched(self) -> str | None:
        """A switch, as of a bridge's direction, that is not as a nonlinear plant assumes."""
        rig = self._rig
        for plant in (rig.plants[name] for name in rig.nonlinear if name in self._ring):
            for position, source in enumerate(plant.input):
                formula = rig.formulas.get(source, {}).get("formula")
                if formula and formula.root.kind in (*STEPPED, "if"):
                    here = self._state.differentiate(formula.root)[0]
                    if not here.slopes and here.value != plant.resting_input(position):
                        return source
        return None

    def _here(self, active: bool, caveat: str = "") -> LinearRig | NotAnalysableError:
        """The rig at the present demands, or why the loop cannot be judged there."""
        rig, state, name = self._rig, self._state, self._name
        if switch := self._switched():
            return NotAnalysableError(
                f"{switch} is not as in its plant's operating_point, where that is linearised"
            )
        measured = rig.graph.measured(name)
        values = {column: state.value(column) for column in (measured, demand_column(name))}
        formulas: dict[str, dict[str, Formula]] = {}
        gains: dict[str, dict[str, float]] = {}
        tangents, unknown = {}, {}
        for part, role, term in self._terms(self._parts):
            tangent = state.differentiate(term)[0]
            if role in GAINS:
                gains.setdefault(part, {})[role] = gain = tangent.value
                if math.isnan(gain) or (role == "ti" and gain <= 0) or (role == "td" and gain < 0):
                    unknown[part] = f"the formula of {part}'s {role} has no usable value"
                continue
            total = as_term(tangent.slopes)
            formulas[part] = {role: Formula(_text(total), total)}
            if "nan" in formulas[part][role].text.replace("-", " ").split():
                unknown[part] = f"the formula of {part} has no slope"
            if part in self._ring and (tangent.slopes or part not in rig.loops):
                column = setpoint_column(part) if part in rig.loops else part
                values[column], tangents[column] = tangent.value, formulas[part][role].text
        loops = dict(rig.loops)
        for loop, scheduled in gains.items():
            if (controller := loops[loop].controller) and loop not in unknown:
                fixed = controller.model_copy(update=scheduled)
                loops[loop] = loops[loop].model_copy(update={"controller": fixed})
        branch = Branch(values, tangents, gains.get(name, {}), active, caveat)
        linear = LinearRig.of(rig, branch, formulas=formulas, loops=loops)
        reached = linear.graph.downstream([name], self._closed)
        for part in sorted(reached & linear.graph.upstream([name], self._closed) & unknown.keys()):
            remedy = "it may read a sequence's step, or an input that no plant gives"
            return NotAnalysableError(f"{unknown[part]} at the operating point; {remedy}")
        if measured not in reached and measured in rig.graph.downstream([name], self._closed):
            return NotAnalysableError(
                f"its formulas pass no small change of its demand on to {measured}, {branch}"
            )
        return linear


def _text(total: Term) -> str:
    """A sum of slopes as a formula. It is empty for a constant."""
    words = []
    for weight, key in products_of(total):
        factor = f"{abs(weight):.4g} * ".removeprefix("1 * ")
        operand = key.name or f"{key.kind}({_text(key.operands[0])})"
        words.append(f"{'-' if weight < 0 else '+'} {factor}{operand}")
    text = " ".join(words).removeprefix("+ ")
    return f"-{text[2:]}" if text.startswith("- ") else text
