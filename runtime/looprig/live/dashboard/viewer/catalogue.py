"""The run folders that ``looprig view`` was given. No request can name any other."""

import hashlib
import os
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from starlette.exceptions import HTTPException

from looprig.errors import InputError, LooprigError
from looprig.live.ipc.registry import live_runs
from looprig.log.run import folder_named_by, is_run_folder, read_info
from looprig.log.words import simulation_label

if TYPE_CHECKING:
    from looprig.live.dashboard.console import Console
    from looprig.live.dashboard.viewer.stored import StoredRun

_DEEPEST = 3
_MOST_KEPT_OPEN = 32


def key_of(folder: Path) -> str:
    """A run's name in addresses."""
    return hashlib.sha256(os.fsencode(folder)).hexdigest()[:12]


class Catalogue:
    """``paths`` are run folders, or folders of them. Without any: ``runs``, and the live runs."""

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        self._all_live = not paths
        self.roots = [_root(path) for path in paths] or [Path("runs").resolve()]
        # A run that was listed stays known, also once it has ended.
        self._known: dict[str, Path] = {}
        self._open: OrderedDict[str, Console] = OrderedDict()
        self._opening = threading.Lock()

    def listing(self) -> list[dict[str, Any]]:
        """The live runs first, and then the newest."""
        live = self._scan()
        runs = [_summary(key, f, f in live) for key, f in self._known.items() if is_run_folder(f)]
        return sorted(runs, key=lambda run: (run["live"], run["started"]), reverse=True)

    def console(self, key: str) -> "Console":
        with self._opening:
            from looprig.live.dashboard.console import Console
            from looprig.live.dashboard.viewer.stored import StoredRun

            if key not in self._known:
                self._scan()
            if key not in self._known:
                raise HTTPException(404)
            if key not in self._open:
                folder = self._known[key]
                source = StoredRun(folder, lambda: folder in _live_folders())
                self._open[key] = Console(source, lasting=True)
            self._open.move_to_end(key)
            if len(self._open) > _MOST_KEPT_OPEN:
                self._open.popitem(last=False)[1].tuner.close()
            return self._open[key]

    def command(self, key: str, action: str, values: dict[str, Any] | None) -> dict[str, Any]:
        """Pass a command on to a live run."""
        source = self.console(key).source
        return cast("StoredRun", source).command(action, values)

    def close(self) -> None:
        for console in list(self._open.values()):
            console.tuner.close()

    def _scan(self) -> list[Path]:
        """Look for new runs, and return the live ones."""
        live = _live_folders()
        found = [folder for root in self.roots for folder in _runs_in(root, _DEEPEST)]
        found += live if self._all_live else []
        self._known = self._known | {key_of(folder): folder for folder in found}
        return live


def _root(path: Path) -> Path:
    path = folder_named_by(path)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder; give a run folder, or a folder of runs")
    return path.resolve()


def _live_folders() -> list[Path]:
    with suppress(LooprigError):
        return [run.folder for run in live_runs()]
    return []


def _runs_in(folder: Path, depth: int) -> Iterator[Path]:
    """Links are not followed, since they may lead out of the folder."""
    with suppress(OSError):
        if is_run_folder(folder):
            yield folder
        elif depth:
            for entry in sorted(folder.iterdir()):
                if entry.is_dir() and not entry.is_symlink():
                    yield from _runs_in(entry, depth - 1)


def _summary(key: str, folder: Path, live: bool) -> dict[str, Any]:
    run: dict[str, Any] = {"key": key, "folder": str(folder), "title": folder.name, "live": live}
    # A live run has no run.json while it starts.
    status = "live" if live else "damaged"
    run |= {"name": "", "started": "", "status": status, "length": None, "label": ""}
    with suppress(InputError, LookupError, TypeError):
        info = read_info(folder)
        ended = "unfinished" if info["status"] == "running" else info["status"]
        run |= {
            "name": str(info["name"]),
            "started": str(info["started"]),
            "status": "live" if live else str(ended),
            "length": (info["ticks"] + info["missed"]) * float(info["period"]),
            "label": simulation_label(info),
        }
    return run
