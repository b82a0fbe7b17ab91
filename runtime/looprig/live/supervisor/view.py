"""The supervisor's picture of the run, put together from what the loop sends up."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from looprig.engine.loops.modes import MODE_NAMES
from looprig.engine.sequences.outlook import sequence_status
from looprig.live.ipc.channels import PRINTED, STATE, Channels
from looprig.log.run import Event
from looprig.log.samples import Samples, row_type
from looprig.log.summary import Summary
from looprig.rig.channels import loop_names
from looprig.rig.columns import (
    coupled_demands,
    coupled_setpoints,
    demand_column,
    driven_column,
    filtered_column,
    mode_column,
    setpoint_column,
)
from looprig.rig.model import PLANTS, Rig

# Called in the supervisor's main thread with each batch of rows and events. It must not block.
Listener = Callable[[Samples, list[Event]], None]
_ROWS_A_RESOLUTION = 8


class RunView:
    """``changed`` guards the whole, and is notified whenever something arrives."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.changed = threading.Condition()
        self.listeners: list[Listener] = []
        self.on_print: Callable[[str], None] = lambda text: None
        self.latest: dict[str, float] = {}
        self.state: dict[str, Any] = {"loops": {}, "trips": {}, "failing": {}, "faults": {}}
        self.done_request = 0
        self.received = 0
        # Each loop's controller table, as the file or the latest command wrote it.
        self.controllers: dict[str, dict[str, Any] | None] = {
            name: loop.controller.as_written() if loop.controller else None
            for name, loop in (rig.loops | rig.coupled).items()
        }
        self.row_type = row_type(rig.columns())
        self._summary = Summary(rig)
        self._unsummarised: list[Samples] = []
        self._lost_rows = 0
        self._places: dict[str, float] = {}
        self._places_due = 0.0
        self._posted: deque[tuple[str, dict[str, object]]] = deque(maxlen=1000)

    @property
    def tick(self) -> int:
        """The tick of the newest row, or -1."""
        return round(self.latest["t"] / self.rig.period) if self.latest else -1

    def drain(self, channels: Channels) -> bool:
        """Take what the loop has sent, and pass it on. True if there were events."""
        # Events first, so that the newest row is no older than the state.
        messages = channels.receive()
        lost = channels.rows.lost
        packed = channels.rows.take()
        if not (messages or packed or self._posted):
            with self.changed:
                self.changed.notify_all()
            return False
        rows = np.frombuffer(packed, self.row_type)
        with self.changed:
            events = [message for message in messages if self._absorb(message)]
            self._summary.hear(events)
            self._summary.lateness.unrecorded += lost - self._lost_rows
            self._lost_rows = lost
            if len(rows):
                self.received += len(rows)
                self.latest = dict(zip(self.row_type.names or (), rows[-1].item(), strict=True))
                self._unsummarised.append(rows)
            self.changed.notify_all()
        self._publish(rows, events)
        eventful = bool(events or self._posted)
        while self._posted:
            kind, fields = self._posted.popleft()
            self.add_event(kind, **fields)
        return eventful

    def post_event(self, kind: str, **fields: object) -> None:
        """As ``add_event``, but from any thread. The next ``drain`` publishes it."""
        self._posted.append((kind, fields))

    def add_event(self, kind: str, **fields: object) -> None:
        tick = self.tick + 1
        event = {"t": tick * self.rig.period, "tick": tick, "kind": kind, **fields}
        self._publish(np.zeros(0, self.row_type), [event])

    def summary(self) -> Summary:
        """Brought up to date only here, because large batches are far cheaper."""
        with self.changed:
            if self._unsummarised:
                self._summary.add(np.concatenate(self._unsummarised))
                self._unsummarised.clear()
        return self._summary

    def status(self) -> dict[str, Any]:
        """The signals, loops, devices and trips as they are now. A bad value is None."""
        rig, failing, units = self.rig, self.state["failing"], self.rig.units()

        def value(column: str) -> float | None:
            number = self.latest.get(column, math.nan)
            return number if math.isfinite(number) else None

        def signal(name: str) -> dict[str, Any]:
            return {"value": value(name), "unit": units[name], "fault": failing.get(name)}

        def device(name: str) -> dict[str, Any]:
            simulated = {} if rig.devices[name].driver else {"simulated": True}
            return {"fault": failing.get(name), **simulated}

        def loop(name: str) -> dict[str, Any]:
            mode = value(mode_column(name))
            return {
                "mode": None if mode is None else MODE_NAMES[int(mode)],
                **(coupled(name) if name in rig.coupled else single(name)),
                "fault": failing.get(name),
                "controller": self.controllers[name],
            }

        def single(name: str) -> dict[str, Any]:
            return {
                "setpoint": value(setpoint_column(name)),
                "measurement": value(filtered_column(rig.graph.measured(name))),
                "demand": value(demand_column(name)),
                "output": value(driven_column(rig, name)),
                **self.state["loops"].get(name, {}),
            }

        def coupled(name: str) -> dict[str, Any]:
            """Where the rig file has a list of signals, each entry is a list in that order."""
            table, state = rig.coupled[name], self.state.get("coupled", {}).get(name)
            measured: dict[str, list[Any]] = {
                "setpoint": [*map(value, coupled_setpoints(rig, name).values())],
                "measurement": [value(filtered_column(signal)) for signal in table.inputs],
            }
            moved = {
                "demand": [*map(value, coupled_demands(rig, name).values())],
                "output": [*map(value, table.outputs)],
            }
            found: dict[str, Any] = {}
            if state:
                found["selected_mode"] = state["selected_mode"]
                measured["target"] = [state["targets"][signal] for signal in table.inputs]
            for key, signals, lists in (
                ("inputs", table.input, measured),
                ("outputs", table.output, moved),
            ):
                if isinstance(signals, str):
                    found |= {entry: values[0] for entry, values in lists.items()}
                else:
                    found |= {key: list(signals), **lists}
            return found

        with self.changed:
            return {
                "t": value("t"),
                "inputs": {
                    n: {**signal(n), "filtered": value(filtered_column(n))} for n in rig.inputs
                },
                "outputs": {name: signal(name) for name in rig.outputs},
                "parameters": {n: {"value": value(n), "unit": units[n]} for n in rig.parameters},
                "not_permitted": list(self.state.get("not_permitted", ())),
                "adjusted": dict(self.state.get("adjusted", {})),
                "loops": {name: loop(name) for name in loop_names(rig)},
                "sequences": {
                    name: sequence_status(rig.sequences[name], reported)
                    for name, reported in self.state.get("sequences", {}).items()
                },
                "devices": {name: device(name) for name in rig.devices if name != PLANTS},
                "resolution": self._resolution(),
            }

    def _resolution(self) -> dict[str, float]:
        """It changes slowly, so it is renewed only every few rows, and sooner at the start."""
        if self.received >= self._places_due:
            self._places = self.summary().resolutions.powers_of_ten()
            self._places_due = self.received + min(self.received / 2, _ROWS_A_RESOLUTION)
        return self._places

    def _absorb(self, message: dict[str, Any]) -> bool:
        """True for a message that belongs in the log."""
        if message["kind"] == STATE:
            self.state = message
            self.done_request = message["request"]
        elif message["kind"] == PRINTED:
            self.on_print(message["text"])
        elif message["kind"] == "command" and message["name"].endswith(".controller"):
            self.controllers[message["name"].partition(".")[0]] = message["value"]
        return message["kind"] not in (STATE, PRINTED)

    def _publish(self, rows: Samples, events: list[Event]) -> None:
        if len(rows) or events:
            for listener in self.listeners:
                listener(rows, events)
