"""A recorded run, from a folder or from a simulation."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from looprig.choices import suggest
from looprig.errors import InputError
from looprig.log.samples import Samples, read_samples

FORMAT = 1
SAMPLES = "samples.npy"
EVENTS = "events.jsonl"
TRACES = "trace.jsonl"
RIG = "rig.toml"
INFO = "run.json"

Event = dict[str, Any]
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """``run["temperature"]`` is a column as a numpy array, and ``len(run)`` counts the rows."""

    samples: Samples
    events: list[Event]
    # The content of run.json.
    info: dict[str, Any]
    rig_text: str
    # None for a simulation that was kept in memory.
    folder: Path | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return self.samples.dtype.names or ()

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        if column not in self.columns:
            raise KeyError(f"there is no column {column!r}; {suggest(column, self.columns)}")
        return np.asarray(self.samples[column], dtype=np.float64)

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.samples)

    def __repr__(self) -> str:
        return f"<Run {self.info.get('name')!r}: {len(self)} rows of {', '.join(self.columns)}>"

    def chunks(self) -> Iterator[Samples]:
        """The rows in pieces small enough to work on in memory."""
        size = max(1, _VALUES_AT_ONCE // len(self.columns))
        for start in range(0, len(self), size):
            yield self.samples[start : start + size]


def read_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, also one that is still being written or whose run crashed."""
    path = Path(folder)
    if path.name in (SAMPLES, INFO) and path.is_file():
        path = path.parent
    info = read_info(path)
    samples = read_samples(path / SAMPLES)
    rig = path / RIG
    rig_text = rig.read_bytes().decode(errors="replace") if rig.is_file() else ""
    return Run(samples, read_events(path / EVENTS), info, rig_text, path)


def read_info(folder: Path) -> dict[str, Any]:
    try:
        info = json.loads((folder / INFO).read_bytes())
        version = int(info["format"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a run folder: it has no {INFO}") from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"cannot read {folder / INFO}: {error}") from error
    if version > FORMAT:
        raise InputError(f"{folder} has format {version}; upgrade looprig, which knows {FORMAT}")
    return dict(info)


def read_events(path: Path) -> list[Event]:
    """The events in a file of JSON lines. A line that a crash or a full disk tore is left out."""
    events = []
    with suppress(FileNotFoundError), path.open("rb") as lines:
        for line in lines:
            with suppress(ValueError):
                events.append(json.loads(line))
    return events
