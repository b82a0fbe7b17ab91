"""A recorded run, from a folder or from a simulation."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from looprig.choices import suggest
from looprig.errors import InputError, LooprigError
from looprig.log.salvage import rebuilt_info, whole_members, without_blank_rows
from looprig.log.samples import Samples, open_samples, signals_among
from looprig.log.stored_rig import StoredRig

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 1
SAMPLES = "samples.npy"
EVENTS = "events.jsonl"
TRACES = "trace.jsonl"
RIG = "rig.toml"
INFO = "run.json"
SUPERVISOR_DIED = "the supervisor died"

Event = dict[str, Any]
_VALUES_AT_ONCE = 500_000
_REBUILT = "what the samples, the events and the rig file tell is used in its place"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A recorded run. ``run["y"]`` is a column as a numpy array, and ``len(run)`` counts the rows.

    The column ``t`` is in seconds, and each signal is in the unit that the rig file gives it.

    >>> import looprig
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> run = looprig.simulate(rig, "1 min")
    >>> len(run), run["t"][:3].tolist()
    (600, [0.0, 0.1, 0.2])
    >>> round(float(run.to_pandas().set_index("t")["y"].loc[30:].mean()), 2)
    1.0
    """

    samples: Samples
    events: list[Event]
    # The content of run.json.
    info: dict[str, Any]
    rig_text: str
    # None for a simulation that was kept in memory.
    folder: Path | None = None
    # What the folder has lost to a crash or an interrupted copy, in words.
    losses: tuple[str, ...] = ()

    @property
    def simulated(self) -> list[str]:
        """The inputs and outputs that were not on a real device."""
        if "simulated" in self.info:
            return list(self.info["simulated"])
        if self.info.get("hardware", True):
            return StoredRig(self.rig_text).simulated_signals()
        return signals_among(self.columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.samples.dtype.names or ()

    def require_column(self, column: str) -> None:
        """Raises ``KeyError``, with the nearest name, unless the run has this column."""
        if column not in self.columns:
            raise KeyError(f"there is no column {column!r}; {suggest(column, self.columns)}")

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        self.require_column(column)
        return np.asarray(self.samples[column], dtype=np.float64)

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.samples)

    def __repr__(self) -> str:
        return f"<Run {self.info.get('name')!r}: {len(self)} rows of {', '.join(self.columns)}>"

    def _repr_html_(self) -> str:
        # Drawing belongs to a higher layer, which is loaded only when it is asked for.
        from looprig.report.notebook import summary_html

        return summary_html(self)

    def to_pandas(self) -> "DataFrame":
        """A copy of every column, ``t`` in seconds among them. ``attrs["units"]`` has the units.

        >>> import looprig
        >>> rig = dict(period=0.5, inputs={"y": {"formula": "2 * t", "unit": "V"}})
        >>> frame = looprig.simulate(rig, "10 s").to_pandas()
        >>> float(frame.set_index("t")["y"].loc[2:4].mean()), frame.attrs["units"]["y"]
        (6.0, 'V')
        """
        try:
            import pandas
        except ImportError:
            raise LooprigError("to_pandas needs pandas: pip install 'looprig[pandas]'") from None
        frame = pandas.DataFrame({column: self[column] for column in self.columns}, copy=True)
        frame.attrs["units"] = dict(self.info.get("units", {}))
        return frame

    def plot(self, *columns: str) -> "Figure":
        """Draw the report's trends or, if named, these columns, on a new figure of pyplot.

        >>> import looprig
        >>> rig = dict(period=0.5, inputs={"y": {"formula": "2 * t", "unit": "V"}})
        >>> figure = looprig.simulate(rig, "10 s").plot("y")
        >>> figure.savefig("ramp.png")
        >>> figure.axes[0].get_title("left")
        'y (V)'
        """
        from looprig.report.notebook import plot_run

        return plot_run(self, columns)

    def chunks(self) -> Iterator[Samples]:
        """The rows in pieces small enough to work on in memory."""
        size = max(1, _VALUES_AT_ONCE // len(self.columns))
        for start in range(0, len(self), size):
            yield self.samples[start : start + size]


def read_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, also one that is still being written, or that a crash has damaged.

    What was lost is in the run's ``losses``, and is logged as a warning.

    >>> import looprig
    >>> import tempfile
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = len(looprig.simulate(rig, "5 s", out=folder))
    ...     print(written, len(looprig.read_run(folder)))
    50 50
    """
    run = open_run(folder)
    for loss in run.losses:
        logging.getLogger("looprig").warning("%s: %s", run.folder, loss)
    return run


def open_run(folder: str | os.PathLike[str]) -> Run:
    """As ``read_run``, for a caller that shows the ``losses`` itself."""
    path = folder_named_by(Path(folder))
    if not is_run_folder(path):
        raise InputError(
            f"{path} is not a run folder: it has no {INFO}; give a folder that `looprig run` or "
            "`looprig sim` has made, by default in runs/"
        )
    info, damage = _whole_info(path)
    losses: list[str] = []
    samples = _whole_samples(path, info, losses)
    events = _whole_events(path, info, losses)
    rig_text = ""
    with suppress(OSError):
        rig_text = (path / RIG).read_bytes().rstrip(b"\0").decode(errors="replace")
    if not rig_text:
        losses.append(f"{RIG} is missing or empty")
    if damage:
        rebuilt = rebuilt_info(samples, events, rig_text)
        info = {"format": FORMAT, "name": path.resolve().name, **rebuilt, **info}
        if "period" in info and len(samples) and "missed" not in info:
            info["missed"] = round(samples["t"][-1] / info["period"]) + 1 - len(samples)
        losses.insert(0, f"{INFO} {damage}; {_REBUILT}")
    return Run(samples, events, info, rig_text, path, tuple(losses))


def folder_named_by(path: Path) -> Path:
    """A user may name a run by its samples.npy or its run.json."""
    return path.parent if path.name in (SAMPLES, INFO) and path.is_file() else path


def is_run_folder(path: Path) -> bool:
    return (path / INFO).exists() or ((path / SAMPLES).exists() and (path / RIG).exists())


def read_info(folder: Path) -> dict[str, Any]:
    """run.json, which must be whole."""
    info, damage = _whole_info(folder)
    if damage:
        raise InputError(f"{folder / INFO} {damage}")
    return info


def read_events(path: Path) -> list[Event]:
    """The events in a file of JSON lines. A line that a crash tore is left out."""
    with suppress(FileNotFoundError):
        return _events_and_torn_lines(path)[0]
    return []


def _whole_info(folder: Path) -> tuple[dict[str, Any], str]:
    """The keys of run.json that are whole, and what is wrong with the file, if anything."""
    try:
        content = (folder / INFO).read_bytes()
    except FileNotFoundError:
        return {}, "is missing"
    except OSError as error:
        raise InputError(f"cannot read {folder / INFO}: {error.strerror}") from error
    try:
        info, damage = dict(json.loads(content)), ""
        int(info["format"])
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        info = whole_members(content.decode(errors="replace"))
        damage = "is cut short or damaged" if content.strip(b"\0 \r\n") else "is empty"
    version = info.get("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(f"{folder} has format {version}; upgrade looprig, which knows {FORMAT}")
    return info, damage


def _whole_samples(folder: Path, info: dict[str, Any], losses: list[str]) -> Samples:
    units = info.get("units")
    found, counted = open_samples(folder / SAMPLES, list(units) if isinstance(units, dict) else ())
    samples = without_blank_rows(found)
    if counted is None:
        losses.append(f"{SAMPLES} has lost its header; its columns are taken from {INFO}")
    if blank := len(found) - len(samples):
        losses.append(f"{SAMPLES} has {blank} rows that read as zeros, which are left out")
    expected = counted or 0
    # A live run counts its rows before they are written.
    if info.get("status", "running") != "running" and "record" not in info:
        with suppress(KeyError, TypeError):
            expected = max(expected, info["ticks"] - info["dropped"])
    if expected > len(found):
        losses.append(
            f"{SAMPLES} is cut short: {expected - len(found)} of {expected} rows are lost"
        )
    return samples


def _whole_events(folder: Path, info: dict[str, Any], losses: list[str]) -> list[Event]:
    try:
        events, torn = _events_and_torn_lines(folder / EVENTS)
    except FileNotFoundError:
        losses.append(f"{EVENTS} is missing")
        return []
    except OSError as error:
        raise InputError(f"cannot read {folder / EVENTS}: {error.strerror}") from error
    # Only a run that ended in real time, with its supervisor alive, wrote a last event.
    has_end = "ended" in info and info.get("error") != SUPERVISOR_DIED
    if torn:
        lines = "1 line that is" if torn == 1 else f"{torn} lines that are"
        losses.append(f"{EVENTS} has {lines} cut or damaged, so events are missing")
    elif has_end and not any(event["kind"] == "end" for event in events):
        losses.append(f"{EVENTS} is cut short, so the last events are missing")
    return events


def _events_and_torn_lines(path: Path) -> tuple[list[Event], int]:
    events: list[Event] = []
    torn = 0
    with path.open("rb") as lines:
        for line in lines:
            # A whole line may follow a block of zeros.
            _, zeros, rest = line.rpartition(b"\0")
            event: Any = None
            with suppress(ValueError, RecursionError):
                event = json.loads(rest)
            if whole := isinstance(event, dict) and isinstance(event.get("kind"), str):
                events.append(event)
            torn += bool(zeros or (line.strip() and not whole))
    return events, torn
