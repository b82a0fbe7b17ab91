"""Which runs are live, and what they hold. The system frees a run's locks however it ends."""

import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from looprig.errors import LooprigError

# Long enough to outlast another process that only looks at the lock.
_GLANCE_S = 0.2


def _state_folder() -> Path:
    if sys.platform == "win32":
        user = getpass.getuser()
    else:
        user = os.getuid()
    folder = Path(
        os.environ.get("LOOPRIG_STATE_DIR") or Path(tempfile.gettempdir(), f"looprig-{user}")
    )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32" and folder.lstat().st_uid != user:
        raise LooprigError(f"{folder} belongs to someone else; set LOOPRIG_STATE_DIR to your own")
    return folder


class Claims(ExitStack):
    """Locks that are held until the block ends."""

    def __init__(self) -> None:
        super().__init__()
        self._notes: list[Path] = []

    def claim(self, resource: str) -> None:
        """Raises ``LooprigError``, naming the run that holds ``resource``."""
        stem = _state_folder() / hashlib.sha256(os.fsencode(resource)).hexdigest()[:24]
        note = stem.with_suffix(".owner")
        if note in self._notes:
            return
        try:
            self.enter_context(FileLock(stem.with_suffix(".lock"), timeout=_GLANCE_S))
        except Timeout:
            owner = "another run"
            with suppress(OSError):
                owner = note.read_text(encoding="utf-8")
            raise LooprigError(f"{resource} is in use by {owner}; stop that one first") from None
        self._notes.append(note)
        self.sign(f"looprig in process {os.getpid()}")

    def sign(self, owner: str) -> None:
        for note in self._notes:
            with suppress(OSError):
                note.write_text(owner, encoding="utf-8", errors="replace")


@contextmanager
def listed_as_live(folder: Path) -> Iterator[None]:
    entry = _state_folder() / f"{os.getpid()}.run"
    with FileLock(entry.with_suffix(".live")):
        with suppress(OSError):
            entry.write_bytes(os.fsencode(folder.resolve()))
        try:
            yield
        finally:
            entry.unlink(missing_ok=True)
    with suppress(OSError):
        entry.with_suffix(".live").unlink()


def live_runs() -> list[Path]:
    """The folders of this user's runs that are going on now."""
    folders = []
    for entry in sorted(_state_folder().glob("*.run")):
        with suppress(OSError):
            try:
                with FileLock(entry.with_suffix(".live"), timeout=0):
                    entry.unlink()
            except Timeout:
                folders.append(Path(os.fsdecode(entry.read_bytes())))
    return folders
