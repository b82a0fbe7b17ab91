"""Creates a run folder and writes its files."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from looprig.engine.journal import TRACE
from looprig.errors import InputError
from looprig.files import spare_for
from looprig.log.run import EVENTS, INFO, RIG, SAMPLES, TRACES, Event
from looprig.log.samples import SamplesWriter, row_type
from looprig.rig.model import Rig

_INFO_BLOCK = 4096


class RunFolder:
    """An existing run is never overwritten. Without ``out``, it is ``runs/DATE-TIME-NAME``."""

    def __init__(self, rig: Rig, out: Path | None) -> None:
        self._ours = out is None or not out.exists()
        try:
            self.path = _new_folder(rig.name) if out is None else _given_folder(out)
            self.samples = SamplesWriter(self.path / SAMPLES, row_type(rig.columns()))
            (self.path / RIG).write_bytes(rig.text.encode())
            (self.path / EVENTS).touch()
        except OSError as error:
            where = out or Path("runs")
            raise InputError(f"cannot make a run folder at {where}: {error.strerror}") from error
        self._torn = False

    def add_events(self, events: Iterable[Event]) -> None:
        lines: dict[str, list[str]] = {}
        for event in events:
            name = TRACES if event["kind"] == TRACE else EVENTS
            lines.setdefault(name, []).append(json.dumps(event, default=str) + "\n")
        for name, texts in lines.items():
            # After a failed write, a line break keeps the torn line from spoiling the next.
            start, self._torn = "\n" * self._torn, True
            with (self.path / name).open("ab") as file:
                file.write((start + "".join(texts)).encode())
            self._torn = False

    def discard(self) -> None:
        """Take back a folder whose run never reached its first tick."""
        self.samples.close()
        with suppress(OSError):
            for name in (SAMPLES, RIG, EVENTS, TRACES):
                (self.path / name).unlink(missing_ok=True)
            if self._ours:
                self.path.rmdir()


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
    taken = [name for name in (SAMPLES, INFO, EVENTS, RIG) if (path / name).exists()]
    if taken:
        raise InputError(f"{path} already has a {taken[0]}, which is kept; choose another --out")
    path.mkdir(parents=True, exist_ok=True)
    return path


def _new_folder(name: str) -> Path:
    plain_name = re.sub(r"[^\w-]+", "-", name).strip("-")[:60]
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{plain_name}"
    Path("runs").mkdir(exist_ok=True)
    for attempt in count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path
