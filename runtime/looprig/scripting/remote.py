"""A run in real time, reached through its HTTP API."""

import atexit
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from looprig.errors import DeviceError, InputError, LooprigError, RunError
from looprig.live.http.client import call_run
from looprig.live.ipc.registry import Listing, live_runs
from looprig.log.run import SUPERVISOR_DIED, Run, open_run, read_run
from looprig.log.words import unsafe_warning
from looprig.rig.model import Rig
from looprig.scripting.running import LOG, Row

# Rows are fetched in batches, which leaves the supervisor time for its other work.
_POLL_S = 0.02


class AttachedRun:
    owned = False
    longest_wait = math.inf

    def __init__(self, listing: Listing) -> None:
        self.columns: Sequence[str] = ()
        self.trips: Mapping[str, str] = {}
        self._listing = listing
        self._folder = listing.folder
        self._over = "url" not in listing.access
        self.newest()
        if not self.columns:
            self.columns = self.recorded().columns

    def newest(self) -> Row:
        while not self._over:
            if rows := self._fetch(math.inf)[0]:
                return rows[-1]
        run = open_run(self._folder)
        return list(run.samples[-1].item()) if len(run) else [math.nan] * len(run.columns)

    def rows(self, on_gap: Callable[[], None]) -> Iterator[Row]:
        rows, gap, last = [self.newest()], False, -math.inf
        while not self._over:
            if gap:
                on_gap()
            yield from rows
            last = rows[-1][0] if rows else last
            time.sleep(_POLL_S)
            rows, gap = self._fetch(last)
        # The run ended between two fetches, and only its folder has the last rows.
        run = self.recorded()
        self.trips = run.info.get("trips", {})
        if last > -math.inf:
            yield from run.samples[run["t"] > last].tolist()

    def call(self, action: str, values: dict[str, Any] | None = None) -> dict[str, Any]:
        try:
            if not self._over:
                return call_run(self._listing, action, values)
        except LooprigError:
            if self._is_live():
                raise
        if action == "status":
            return self.recorded().info
        raise RunError(f"the run in {self._folder} has ended")

    def end(self, cause: str) -> dict[str, Any]:
        try:
            self.call("stop")
        except LooprigError:
            if not self._over:
                raise
        self._over = True
        return open_run(self._folder).info

    def recorded(self) -> Run:
        self._is_live()
        return read_run(self._folder)

    def _fetch(self, after: float) -> tuple[list[Row], bool]:
        try:
            answer = call_run(self._listing, f"rows?after={after!r}".replace("+", ""))
        except LooprigError:
            if self._is_live():
                raise
            return [], False
        self.columns, self.trips = answer["columns"], answer["trips"]
        rows: list[Row] = [[math.nan if v is None else v for v in row] for row in answer["rows"]]
        return rows, answer["gap"]

    def _is_live(self) -> bool:
        """Also follows a folder that has been renamed."""
        if not self._over:
            token = self._listing.access["token"]
            found = [run for run in live_runs() if run.access["token"] == token]
            self._folder, self._over = found[0].folder if found else self._folder, not found
        return not self._over


class StartedRun(AttachedRun):
    """Its supervisor is a child process, which ``host`` describes."""

    owned = True

    def __init__(self, rig: Rig, out: Path | None, options: dict[str, Any]) -> None:
        orders = {"text": rig.text, "path": str(rig.path), "out": out and str(out), **options}
        # Our matrices are small, and OpenBLAS's idle threads would spin beside the tick.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._script = os.getpid()
        self._last_answer: dict[str, Any] = {}
        # Apart from the terminal, so that Ctrl-C and a killed process group reach only the script.
        self._host = subprocess.Popen(
            [sys.executable, "-P", "-m", "looprig.scripting.host"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        atexit.register(self._at_exit)
        try:
            self._tell(json.dumps({**orders, "script": self._script}) + "\n")
            super().__init__(self._await_start(rig))
        except BaseException:
            self._end_host("an error in the script")
            raise

    def end(self, cause: str) -> dict[str, Any]:
        self._end_host(cause)
        self._over = True
        self._folder = Path(self._last_answer.get("folder", self._folder))
        if "info" in self._last_answer:
            return dict(self._last_answer["info"])
        return {"error": SUPERVISOR_DIED, **open_run(self._folder).info}

    def _await_start(self, rig: Rig) -> Listing:
        assert self._host.stdout is not None
        answer = self._last_answer = json.loads(self._host.stdout.readline() or "{}")
        if "folder" not in answer:
            kind: type[LooprigError]
            kind = DeviceError if answer.get("kind") == DeviceError.__name__ else LooprigError
            kind = InputError if answer.get("exit_status") == InputError.exit_status else kind
            raise kind(answer.get("error", "the run's supervisor ended before the first tick"))
        for warning in answer["warnings"]:
            LOG.warning("%s", warning)
        # A very short run is over by now, and has no address.
        access = {**answer, "period": rig.period}
        return Listing(Path(answer["folder"]), Path(answer["folder"]), access)

    def _tell(self, text: str) -> None:
        assert self._host.stdin is not None
        with suppress(OSError):
            self._host.stdin.write(text.encode())
            self._host.stdin.flush()

    def _end_host(self, cause: str) -> None:
        """If a second Ctrl-C ends the wait, the supervisor still finishes by itself."""
        host = self._host
        assert host.stdin is not None
        assert host.stdout is not None
        if not host.stdin.closed:
            self._tell(cause)
            with suppress(OSError):
                host.stdin.close()
        if not host.stdout.closed:
            for line in host.stdout:
                self._last_answer = json.loads(line)
            host.stdout.close()
        host.wait()
        atexit.unregister(self._at_exit)

    def _at_exit(self) -> None:
        # A forked copy of the script must not end the run.
        if os.getpid() == self._script:
            self._end_host("the end of the script")
            if unsafe := self._last_answer.get("info", {}).get("unsafe"):
                print(unsafe_warning(unsafe), file=sys.stderr)
