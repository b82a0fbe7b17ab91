"""Holds one run against every check, piece by piece."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from looprig.sim_interface import Rig
from looprig.sim_interface.soak import (
    GAINS,
    Event,
    Samples,
    input_channels,
    judge_loops,
    owner_of,
    row_type,
    sequence_changes,
    setpoint_column,
    unchecked,
)
from looprig_sims.soak.findings import ROWS_ON_EACH_SIDE, Breach, Measure, Outcome
from looprig_sims.soak.growth import Growth
from looprig_sims.soak.limits import Expectation, OutputBounds

# Checks cost much the same for few rows as for this many.
_ROWS_AT_ONCE = 4096


class Judge:
    """Give it events no later than their rows. It keeps the first breach of each check."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._expectations = [Expectation(rig, table) for table in rig.soak.expect]
        # By the settable name of the output's limits.
        self._bounds = {f"{name}.limits": OutputBounds(rig, name) for name in rig.outputs}
        self._checks: list[Expectation | OutputBounds | Growth]
        self._checks = [*self._expectations, *self._bounds.values(), Growth(rig)]
        self._breaches: dict[Hashable, Breach] = {}
        self._waiting: list[Samples] = []
        self._tail: Samples = np.zeros(0, row_type(rig.columns()))

    def add(self, rows: Samples, events: list[Event]) -> None:
        for event in events:
            self._judge_event(event)
        self._waiting.append(rows)
        if sum(map(len, self._waiting)) >= _ROWS_AT_ONCE:
            self._judge_rows()

    def finish(self, info: dict[str, Any]) -> Outcome:
        """``info`` is the run's last run.json."""
        self._judge_rows()
        breaches = list(self._breaches.values())
        breaches += [breach for limit in self._expectations for breach in limit.finish()]
        if info["status"] == "failed":
            ended = (info["ticks"] + info["missed"]) * self._rig.period
            breaches.append(Breach("error", "", ended, info.get("error", "the run failed")))
            breaches[-1].take_rows(self._tail)
        doubted: list[str] = []
        skipped: list[str] = []
        if not breaches and len(self._tail):
            used = (name for name, found in info["figures"].items() if found["time_in_auto"])
            in_auto = list(dict.fromkeys(map(owner_of, used)))
            last = float(self._tail["t"][-1])
            breaches, doubted, skipped = _judge_stability(self._rig, in_auto, last)
            for breach in breaches:
                breach.take_rows(self._tail)
        measures = [measure for limit in self._expectations for measure in limit.measures()]
        measures += self._loop_measures(info["figures"])
        breaches.sort(key=lambda breach: breach.t)
        return Outcome(
            info["seed"],
            info["ticks"],
            breaches=breaches,
            measures=measures,
            doubted=doubted,
            skipped=skipped,
        )

    def _judge_event(self, event: Event) -> None:
        name = event.get("name", "")
        if event["kind"] == "command" and name in self._bounds:
            self._bounds[name].limited_at.append(event["t"])
        if event["kind"] == "trip" and name not in self._rig.soak.may_trip:
            check, message = "trip", f"{name} tripped: {event['reason']}"
        elif event["kind"] == "fault" and self._is_own_fault(name, event["reason"]):
            check, message = "finite", f"in {name}, {event['reason']}"
        else:
            return
        self._breaches.setdefault((check, name), Breach(check, name, event["t"], message))

    def _is_own_fault(self, name: str, reason: str) -> bool:
        """Of a loop or an output's formula, and not only passed on from a sensor."""
        if self._rig.graph.is_loop(name):
            return not reason.endswith(("which is bad", "gave an outlier"))
        return name in self._rig.outputs and reason.startswith("its formula has no value")

    def _judge_rows(self) -> None:
        rows = np.concatenate([self._tail, *self._waiting])
        fresh, self._waiting = rows[len(self._tail) :], []
        if not len(fresh):
            return
        with np.errstate(all="ignore"):
            for check in self._checks:
                for breach in check.judge(fresh):
                    self._breaches.setdefault((check, breach.check, breach.name), breach)
        # A breach at the very end of these rows takes its rows again, with those that follow.
        lacking_from = self._tail["t"][-ROWS_ON_EACH_SIDE:].min(initial=fresh["t"][0])
        for breach in self._breaches.values():
            if lacking_from <= breach.t <= rows["t"][-1]:
                breach.take_rows(rows)
        self._tail = rows[-2 * ROWS_ON_EACH_SIDE :].copy()

    def _loop_measures(self, figures: dict[str, dict[str, Any]]) -> list[Measure]:
        measures, units, listed = [], self._rig.units(), set[str]()
        for loop, found in figures.items():
            if not found["time_in_auto"]:
                continue
            error = found["iae"] / found["time_in_auto"]
            share = 100 * found["time_at_limit"] / found["time_in_auto"]
            measures.append(Measure(f"mean error of {loop}", error, units[setpoint_column(loop)]))
            # The inputs of a coupled loop share this figure.
            at_limit = Measure(f"time of {owner_of(loop)} at a limit", share, "%")
            measures += [at_limit] if owner_of(loop) not in listed else []
            listed.add(owner_of(loop))
        return measures


def _judge_stability(
    rig: Rig, loops: Iterable[str], ended: float
) -> tuple[list[Breach], list[str], list[str]]:
    """Finds the unstable loops that rows do not give away: limits hold them, or the run is short.

    Returns the breaches, the loops that deserve a warning only, and notices of skipped checks.
    """
    changes = [(tick > 0, change) for tick, entry in rig.schedule for change in entry]
    changes += [(True, change) for change in sequence_changes(rig)]
    retuned = any(
        change.key in (*GAINS, "controller") or (later and change.target in rig.parameters)
        for later, change in changes
    )
    # The analysis knows one operating point, and the controllers that the run starts with.
    certain = not rig.nonlinear and not retuned
    limited = {owner_of(limit.signal) for limit in rig.soak.expect}
    breaches, doubted = [], []
    verdicts = judge_loops(rig, loops)
    for loop in [name for name, stable in verdicts.items() if stable is False]:
        measured = list(input_channels(rig, loop).values())
        if certain and not limited.issuperset(measured):
            message = (
                f"{loop} is unstable on these plants; if it is meant to cycle, as a thermostat "
                f"does, give {', '.join(measured)} limits in [soak] expect"
            )
            breaches.append(Breach("unstable", loop, ended, message))
        else:
            doubted.append(loop)
    return breaches, doubted, unchecked(verdicts)
