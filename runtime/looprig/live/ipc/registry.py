"""Which runs are live, and what they hold. The system frees a run's lock however it ends.

Each holder keeps one locked file and, beside it, a JSON note of its claims and its address. A
note whose lock is free is stale. Notes are written and read under one lock that all share.
"""

import getpass
import json
import os
import platform
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from looprig.errors import LooprigError
from looprig.files import spare_for

_GATE_S = 10.0
# A slow run renews its listing less often, which spares a small computer.
_REFRESH_S, _SLOWEST_REFRESH_S = 0.5, 2.0
_NAMED_IN_A_REFUSAL = 3


class Listing(NamedTuple):
    folder: Path
    # Where the folder was at the start, since it may be renamed.
    first_folder: Path
    # The API's ``url`` and ``token``, as api.json has them.
    access: dict[str, Any]


def _state_folders() -> list[Path]:
    """A note goes into the first that takes it. The temporary one is for a full or locked home."""
    if chosen := os.environ.get("LOOPRIG_STATE_DIR"):
        return [Path(chosen).absolute()]
    if sys.platform == "win32":
        user = getpass.getuser()
    else:
        user = os.getuid()
    # Several PCs may share one home. A Mac's name changes with the network.
    machine = "live" if sys.platform == "darwin" else f"live-{platform.node()}"
    folders = []
    with suppress(OSError, RuntimeError):
        folders.append(user_state_path("looprig", appauthor=False).absolute() / machine)
    with suppress(OSError):
        folders.append(Path(tempfile.gettempdir(), f"looprig-{user}"))
    return folders


def _prepare(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32" and folder.lstat().st_uid != os.getuid():
        raise PermissionError("it belongs to someone else")


@contextmanager
def _gate() -> Iterator[list[Path]]:
    """Hold the shared lock of each state folder that can be used, and give those folders."""
    with ExitStack() as locks:
        usable, problem = [], "there is no folder for them"
        for folder in _state_folders():
            try:
                _prepare(folder)
                locks.enter_context(FileLock(folder / "gate", timeout=_GATE_S))
                usable.append(folder)
            except Timeout:
                raise LooprigError(f"another looprig is holding {folder}; try again") from None
            except OSError as error:
                problem = f"{folder}: {error.strerror or error}"
        if not usable:
            raise _no_state(problem)
        yield usable


def usable_state_folders() -> list[Path]:
    """Where this user's notes are kept. Raises ``LooprigError`` if there is no such place."""
    with _gate() as folders:
        return folders


def _no_state(problem: str) -> LooprigError:
    return LooprigError(
        f"cannot keep the list of live runs ({problem}); set LOOPRIG_STATE_DIR to your own folder"
    )


def _live_notes(folders: list[Path]) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in sorted(path for folder in folders for path in folder.glob("*.note")):
        with suppress(OSError, ValueError):
            try:
                with FileLock(path.with_suffix(".held"), timeout=0):
                    path.unlink()
                path.with_suffix(".held").unlink(missing_ok=True)
            except Timeout:
                yield path, json.loads(path.read_bytes())


class Claims(ExitStack):
    """What this process holds until the block ends. However much that is, it takes one file."""

    def __init__(self) -> None:
        super().__init__()
        self._name = f"{os.getpid()}-{uuid.uuid4().hex[:8]}"
        self._note: dict[str, Any] = {"pid": os.getpid(), "claims": []}
        self._path: Path | None = None
        self._lock: FileLock | None = None
        self._released = threading.Event()
        self._changing = threading.Lock()
        self.callback(self._release)

    def claim(self, *resources: str) -> None:
        """Take all or none. Raises ``LooprigError``, naming the run that holds one."""
        with self._changing, _gate() as folders:
            for path, note in _live_notes(folders):
                held = set(note["claims"]) if path.stem != self._name else set()
                if shared := [r for r in dict.fromkeys(resources) if r in held]:
                    raise _refusal(shared, note)
            self._note["claims"] += resources
            self._write(folders)

    def list_run(self, folder: Callable[[], Path], access: dict[str, Any]) -> None:
        """List a live run, and keep it listed though its folder moves or the list is deleted."""
        first = os.path.realpath(folder())
        with self._changing, _gate() as folders:
            self._note.update(folder=first, first_folder=first, access=access)
            self._write(folders)
        threading.Thread(target=self._keep, args=(folder,), name="registry", daemon=True).start()

    def _keep(self, folder: Callable[[], Path]) -> None:
        written = self._note["folder"]
        pause = min(max(2 * self._note["access"].get("period", 0), _REFRESH_S), _SLOWEST_REFRESH_S)
        while not self._released.wait(pause):
            with suppress(OSError, LooprigError), self._changing:
                self._note["folder"] = os.path.realpath(folder())
                intact = self._path and self._path.exists() and self._is_locked()
                if not self._released.is_set() and not (intact and written == self._note["folder"]):
                    with _gate() as folders:
                        self._write(folders)
                    written = self._note["folder"]

    def _is_locked(self) -> bool:
        return self._path is not None and self._path.with_suffix(".held").exists()

    def _write(self, folders: list[Path]) -> None:
        problem = ""
        for folder in folders:
            path = folder / f"{self._name}.note"
            try:
                with spare_for(path) as spare:
                    # Private, as it holds the token.
                    spare.touch(0o600)
                    spare.write_text(json.dumps(self._note), encoding="ascii")
                    if path != self._path or not self._is_locked():
                        self._unlock()
                        self._lock = FileLock(path.with_suffix(".held"), thread_local=False)
                        self._lock.acquire()
                        self._path = path
                return
            except OSError as error:
                problem = f"{folder}: {error.strerror or error}"
        raise _no_state(problem)

    def _release(self) -> None:
        self._released.set()
        with self._changing:
            self._unlock()

    def _unlock(self) -> None:
        if self._path is not None and self._lock is not None:
            with suppress(OSError):
                self._path.unlink()
            with suppress(OSError):
                self._lock.release()
                self._path.with_suffix(".held").unlink()
        self._path = self._lock = None


def _refusal(shared: list[str], note: dict[str, Any]) -> LooprigError:
    what = ", ".join(shared[:_NAMED_IN_A_REFUSAL])
    if len(shared) > _NAMED_IN_A_REFUSAL:
        what += f" and {len(shared) - _NAMED_IN_A_REFUSAL} more"
    owner = f"the run in {note['folder']}" if "folder" in note else "looprig"
    return LooprigError(
        f"{what} {'is' if len(shared) == 1 else 'are'} in use by {owner} "
        f"(process {note['pid']}); stop that one first"
    )


def live_runs() -> list[Listing]:
    """This user's runs that are going on now."""
    with _gate() as folders:
        return [
            Listing(Path(note["folder"]), Path(note["first_folder"]), note["access"])
            for _, note in _live_notes(folders)
            if "folder" in note
        ]
