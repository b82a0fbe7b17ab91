"""What the supervisor and the loop process share, and what they send each other."""

import base64
import ctypes
import json
import pickle
from dataclasses import dataclass, field
from multiprocessing.sharedctypes import RawValue
from pathlib import Path
from typing import Any

from looprig.engine.commands import Change
from looprig.live.ipc.ring import Ring

_ROW_SECONDS = 10
_LEAST_ROW_BYTES, _MOST_ROW_BYTES = 2**18, 2**25
_EVENT_BYTES = 2**21

# Kinds of message in the event ring that are for the supervisor, not for the log.
STATE = "state"
PRINTED = "printed"


class Vitals(ctypes.Structure):
    _fields_ = (
        # The loop's heartbeat deadline, by time.monotonic(). Past it, the loop counts as frozen.
        ("alive_until", ctypes.c_double),
        # The number of the last request that the tick has begun to handle.
        ("taken_request", ctypes.c_int64),
        ("stop", ctypes.c_bool),
        # The supervisor took the priority away, and the loop may ask for it again.
        ("demoted", ctypes.c_bool),
        # The loop has begun to write the safe values.
        ("finishing", ctypes.c_bool),
    )


class Channels:
    def __init__(self, row_bytes: int, period: float) -> None:
        wanted = int(row_bytes * _ROW_SECONDS / period)
        self.rows = Ring(min(max(wanted, _LEAST_ROW_BYTES), _MOST_ROW_BYTES))
        self.events = Ring(_EVENT_BYTES)
        self.vitals = RawValue(Vitals)

    def send(self, message: dict[str, Any]) -> None:
        """Put a message on the event ring, as one line."""
        if message["kind"] == STATE:
            # It is large and frequent, and JSON would hold up the tick ten times as long.
            line = base64.b64encode(pickle.dumps(message))
        else:
            line = json.dumps(message, default=str).encode()
        self.events.put(line + b"\n")

    def receive(self) -> list[dict[str, Any]]:
        """The messages since the last call, as JSON's types."""
        return [json.loads(_as_json(line)) for line in self.events.take().splitlines()]


def _as_json(line: bytes) -> bytes | str:
    if line.startswith(b"{"):
        return line
    return json.dumps(pickle.loads(base64.b64decode(line)), default=str)


@dataclass(frozen=True)
class Orders:
    """What the loop process is to run."""

    rig_text: str
    rig_path: Path
    hardware: bool
    seed: int
    # None runs until it is stopped.
    ticks: int | None
    folder: Path
    # Whether the loop sends the last notice if the supervisor dies.
    notify: bool = field(default=False, kw_only=True)
    # For a rehearsal against the plants, how many times faster than real time it runs.
    speed: float | None = None
    # The saved state of the engine, for a run that is resumed.
    resumed: dict[str, Any] | None = None


@dataclass(frozen=True)
class Request:
    """Changes for one tick, or with none, a reset."""

    number: int
    changes: list[Change]
    # By time.monotonic(). The loop drops a request that it reaches later than this.
    expires: float


@dataclass(frozen=True)
class Started:
    realtime: dict[str, dict[str, object]]


@dataclass(frozen=True)
class Safing:
    """News of the last write: why each of these outputs is not safe yet, or "" once it is."""

    outputs: dict[str, str]


@dataclass(frozen=True)
class Ended:
    # Ticks that were due, whether they ran or were missed.
    due: int
    completed: bool
    error: str
    # The outputs that could not be made safe, and why.
    unsafe: dict[str, str]
    # The signal that the loop process itself received, in words.
    stopped_by: str = ""
