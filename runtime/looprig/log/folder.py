"""Creates a run folder and writes its files."""

import json
import math
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from looprig.durations import format_duration
from looprig.engine.journal import TRACE
from looprig.errors import InputError
from looprig.files import FollowedFolder, spare_for, sync_folder
from looprig.log.growing import GrowingFile
from looprig.log.run import EVENTS, INFO, RIG, SAMPLES, TRACES, Event
from looprig.log.samples import Samples, SamplesWriter, row_type
from looprig.log.state import RECENT_STATE, STATE
from looprig.log.thinning import Thinning
from looprig.rig.model import Rig
from looprig.rig.profiles import stored_profiles
from looprig.rig.secrets import without_secrets

# The points of the profiles that the rig file names, so that replay needs none of their files.
PROFILES = "profiles.json"
_INFO_BLOCK = 4096
_DAY_S = 86400.0
# Dropping old rows copies the others, so it waits until they span this many times ``keep``.
_KEEP_SLACK = 1.25


class RunFolder:
    """An existing run is never overwritten. Without ``out``, it is ``runs/DATE-TIME-NAME``.

    ``path`` is where the folder stood when ``follow`` last looked.
    """

    def __init__(self, rig: Rig, out: Path | None) -> None:
        every = max(1, rig.ticks(rig.record.every or 0.0))
        # The seconds from one recorded row to the next, and for how many a row is kept.
        self.row_period = every * rig.period
        self.keep = rig.record.keep
        self.thinning = Thinning(rig.period, every) if every > 1 else None
        self._drop_due = _KEEP_SLACK * (self.keep or 0.0)
        self._ours = out is None or not out.exists()
        # The files that are written once, at the start.
        self._fixed = {RIG: without_secrets(rig.text).encode()}
        if profiles := stored_profiles(rig):
            self._fixed[PROFILES] = json.dumps(profiles).encode()
        try:
            self.path = _new_folder(rig.name) if out is None else _given_folder(out)
            self.samples = SamplesWriter(self.path / SAMPLES, row_type(rig.columns()))
            for name, content in self._fixed.items():
                (self.path / name).write_bytes(content)
            self._files = {SAMPLES: self.samples, EVENTS: GrowingFile(self.path / EVENTS)}
        except OSError as error:
            where = out or Path("runs")
            raise InputError(f"cannot make a run folder at {where}: {error.strerror}") from error
        self._place = FollowedFolder(self.path)

    def add(self, rows: Samples, events: list[Event], last: bool = False) -> None:
        """Record a piece of a run, as its ``[record]`` table asks."""
        self.write_rows(self.thinning.select(rows, events) if self.thinning else rows)
        if last and self.thinning and (row := self.thinning.last_row()) is not None:
            self.write_rows(row)
        self.add_events(events)

    def write_rows(self, rows: Samples) -> None:
        """Rows that ``thinning`` has selected, where there is one."""
        if self.thinning:
            self.samples.merge(rows)
        else:
            self.samples.append(rows)
        if self.keep is not None and len(rows) and (now := float(rows["t"][-1])) > self._drop_due:
            self._drop_due = now + (_KEEP_SLACK - 1) * self.keep
            # Without room for the copy, the old rows stay until the next time.
            with suppress(OSError):
                if self.follow():
                    self.samples.drop_before(now - self.keep, self.path / SAMPLES)

    def add_events(self, events: Iterable[Event]) -> None:
        for name, lines in event_lines(events).items():
            self.add_lines(name, lines)

    def add_lines(self, name: str, lines: bytes) -> None:
        """All of the lines or, with ``OSError``, none."""
        if name not in self._files:
            self.follow()
            self._files[name] = GrowingFile(self.path / name)
        self._files[name].extend(lines)

    def write_info(self, info: dict[str, Any]) -> None:
        """Not where the folder was deleted, because another run may have taken its name."""
        self.follow()
        if self._place.find() is not None:
            write_info(self.path, info)

    def follow(self) -> bool:
        """Bring ``path`` up to date after a rename. False if the folder or a file was deleted."""
        if not self._place.is_at(self.path):
            self.path = self._place.find() or self.path
        return all(file.is_at(self.path / name) for name, file in self._files.items())

    def is_in_place(self) -> bool:
        """Whether ``path`` is still this folder. Any thread may ask."""
        return self._place.is_at(self.path)

    def restore(self) -> None:
        """Write what was deleted anew, from the files that are still open."""
        if self._place.find() is None:
            self.path = _unused_folder(self._place.last_seen)
            self._place.close()
            self._place = FollowedFolder(self.path)
        for name, content in self._fixed.items():
            if not (self.path / name).exists():
                with spare_for(self.path / name) as spare:
                    spare.write_bytes(content)
        for name, file in self._files.items():
            if not file.is_at(self.path / name):
                file.restore_to(self.path / name)

    def sync(self) -> None:
        """Force the files, and their names, to the disk. Any thread may call it."""
        for name in (SAMPLES, EVENTS, TRACES, *self._fixed, INFO):
            # A file may be yet to come, or the folder just renamed or made read-only.
            with suppress(FileNotFoundError, PermissionError), (self.path / name).open("r+b") as f:
                os.fsync(f.fileno())
        sync_folder(self.path)

    def close(self) -> None:
        for file in self._files.values():
            file.close()
        self._place.close()

    def discard(self) -> None:
        """Take back a folder whose run never reached its first tick."""
        self.close()
        with suppress(OSError):
            for name in (STATE, RECENT_STATE, SAMPLES, *self._fixed, EVENTS, TRACES):
                (self.path / name).unlink(missing_ok=True)
            if self._ours:
                self.path.rmdir()


def disk_warning(folder: RunFolder, seconds_left: float = math.inf) -> str:
    """Words for a disk that the run will fill within a day, or else nothing."""
    free = shutil.disk_usage(folder.path).free
    rate = folder.samples.dtype.itemsize / folder.row_period
    needed = rate * min(_DAY_S, seconds_left)
    if folder.keep is not None:
        # Dropping old rows takes room for a copy of the others.
        needed = min(needed, 2.25 * rate * folder.keep - folder.samples.size)
    if free > needed:
        return ""
    lasts = format_duration(float(f"{free / rate:.2g}"))
    return (
        f"the disk will be full in about {lasts}, as {free / 1e6:.0f} MB are free; "
        "make room, or set record.every or record.keep"
    )


def event_lines(events: Iterable[Event]) -> dict[str, bytes]:
    """The events as lines of JSON, by the name of the file that they belong in."""
    lines: dict[str, list[str]] = {}
    for event in events:
        name = TRACES if event["kind"] == TRACE else EVENTS
        lines.setdefault(name, []).append(json.dumps(event, default=str) + "\n")
    return {name: "".join(texts).encode() for name, texts in lines.items()}


def write_info(folder: Path, info: dict[str, Any]) -> None:
    """Replace run.json in one step, so that a reader never sees half of it."""
    try:
        with spare_for(folder / INFO) as spare:
            spare.write_bytes(json.dumps(info, indent=2).encode() + b"\n")
    except OSError:
        # A full disk has no room for a second copy, but the blocks of the first are still ours.
        with (folder / INFO).open("r+b") as file:
            size = file.seek(0, os.SEEK_END)
            compact = json.dumps(info).encode()
            if len(compact) > size + -size % _INFO_BLOCK:
                raise
            file.seek(0)
            file.write(compact.ljust(size))


def _given_folder(path: Path) -> Path:
    taken = [name for name in (SAMPLES, INFO, EVENTS, RIG, TRACES) if (path / name).exists()]
    if taken:
        raise InputError(f"{path} already has a {taken[0]}, which is kept; choose another --out")
    path.mkdir(parents=True, exist_ok=True)
    return path


def _new_folder(name: str) -> Path:
    plain_name = re.sub(r"[^\w-]+", "-", name).strip("-")[:60]
    return _unused_folder(Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}-{plain_name}"))


def _unused_folder(wanted: Path) -> Path:
    """Make ``wanted`` or, if that exists, the first free one of ``wanted-2``, ``wanted-3``..."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for attempt in count(1):
        path = wanted if attempt == 1 else wanted.with_name(f"{wanted.name}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path
