"""The schedule: changes at set times."""

from typing import Annotated, Any

from pydantic import Field

from looprig.rig.model import Rig
from looprig.rig.problems import Problems
from looprig.rig.settable import SettableNames
from looprig.rig.table import Duration, Table


class ScheduleEntry(Table):
    at: Duration
    set: Annotated[dict[str, Any], Field(min_length=1)]
    over: Duration = 0.0


def read_schedule(rig: Rig, entries: list[Any], problems: Problems) -> None:
    """Fill ``rig.schedule``. Entries on one tick keep the order of the file."""
    keyed = [(f"schedule[{position}]", data) for position, data in enumerate(entries)]
    parsed = [(key, problems.parse(ScheduleEntry, data, key)) for key, data in keyed]
    timed = [(rig.ticks(entry.at), key, entry) for key, entry in parsed if entry is not None]
    names = SettableNames(rig)
    for tick, key, entry in sorted(timed, key=lambda item: item[0]):
        rig.schedule.append((tick, names.check(entry.set, problems, f"{key}.set", entry.over)))
