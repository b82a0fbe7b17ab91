"""Where a page gets a run's rows, events and status from."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from looprig.engine.journal import TRACE
from looprig.log.run import SAMPLES, Event
from looprig.log.samples import Samples, read_samples
from looprig.lti.arrays import Floats
from looprig.report.events import event_text, setting_units, severity_of
from looprig.rig.model import Rig

_EVENTS_KEPT = 1000


class Feed:
    """A run's events, numbered and in words, so that a page can ask for those that it lacks."""

    def __init__(self, rig: Rig) -> None:
        # The latest value that each plant's load and offset was given.
        self.plant_settings = {
            f"{name}.{key}": getattr(plant, key)
            for name, plant in rig.plants.items()
            for key in ("load", "offset")
        }
        # When the computer's clock was set, and by how many seconds.
        self.clock_steps: list[tuple[float, float]] = []
        self._units = setting_units(rig)
        self._events: deque[tuple[int, Event]] = deque(maxlen=_EVENTS_KEPT)
        self._numbered = 0

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if event["kind"] == "command" and event.get("name") in self.plant_settings:
                self.plant_settings[event["name"]] = event["value"]
            if event["kind"] == "clock":
                self.clock_steps.append((event["t"], event["seconds"]))
            if event["kind"] != TRACE:
                self._numbered += 1
                self._events.append((self._numbered, event))

    def events(self, after: int) -> list[dict[str, Any]]:
        return [
            {
                "number": number,
                "t": event["t"],
                "severity": severity_of(event),
                "text": event_text(event, self._units),
            }
            for number, event in self._events.copy()
            if number > after
        ]


class Source(ABC):
    def __init__(self, rig: Rig, folder: Path, columns: list[str]) -> None:
        self.rig = rig
        self.folder = folder
        self.columns = columns
        self.feed = Feed(rig)

    @property
    def rough(self) -> bool:
        """True while ``between`` gives only a sample of the rows, which may miss a spike."""
        return False

    @property
    def tunable(self) -> bool:
        """Whether the rig is that of a live run of this user, so that its code may be run."""
        return True

    def recorded(self) -> Samples:
        return read_samples(self.folder / SAMPLES)

    def status(self) -> dict[str, Any]:
        """As the HTTP API gives it."""
        return self.snapshot()[1]

    @abstractmethod
    def snapshot(self) -> tuple[bool, dict[str, Any]]:
        """Whether the run has ended, and a status that is no older than that."""

    @abstractmethod
    def between(self, start: float, end: float, ticks: int) -> Floats:
        """The envelope from ``start`` to ``end``, in slices of ``ticks`` or, if need be, more."""

    @abstractmethod
    def set(self, values: dict[str, Any]) -> dict[str, Any]:
        """As ``POST /api/set``."""
