"""The command line, as a user calls it."""

import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import pytest

import looprig
from looprig.cli import main
from looprig.live.http.client import call

LOOPRIG = [sys.executable, "-m", "looprig"]
# These touch no device, so they can do without the second that a process of their own would cost.
_IN_PROCESS = {"new", "check", "design", "identify", "sim", "export", "report", "replay", "soak"}
_IN_PROCESS |= {"set", "status", "note", "reset", "stop", "service"}


def wait_for(condition, timeout=30):
    """The first true value of `condition`."""
    give_up = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.005)
    return value


@contextmanager
def _children_writing_to(stream):
    """Add to `stream` what the processes started in the block write to their standard error."""
    kept = os.dup(2)
    with tempfile.TemporaryFile() as file:
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(kept, 2)
            os.close(kept)
            file.seek(0)
            stream.write(file.read().decode(errors="replace"))


def _in_this_process(arguments):
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    out, err = io.StringIO(), io.StringIO()
    try:
        with (
            patch.object(sys, "argv", ["looprig", *arguments]),
            redirect_stdout(out),
            redirect_stderr(err),
            _children_writing_to(err),
            pytest.raises(SystemExit) as ended,
        ):
            main()
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())


def cli(*arguments, status=0, own_process=False, **options):
    """Run a command to its end, and check its exit status and that it printed no traceback."""
    words = list(map(str, arguments))
    harmless = words and (words[0] in _IN_PROCESS or {"autotune", "--sim"} <= set(words))
    if harmless and not (own_process or options or {"--realtime", "--dask"} & set(words)):
        result = _in_this_process(words)
    else:
        options = {"capture_output": True, "encoding": "utf-8", "timeout": 110, **options}
        result = subprocess.run([*LOOPRIG, *words], **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout + result.stderr
    return result


def cli_json(*arguments, status=0):
    return json.loads(cli(*arguments, "--json", status=status).stdout)


class LiveRun:
    """A command that runs in real time, in a process group of its own."""

    def __init__(self, arguments, out, **options):
        self.folder = Path(out).resolve()
        self._log = Path(f"{out}.log").resolve()
        command = [*LOOPRIG, *map(str, arguments), "--out", out]
        with self._log.open("wb") as log:
            options = {"stdout": log, "stderr": log, **options}
            self.process = subprocess.Popen(command, start_new_session=True, **options)

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    @property
    def info(self):
        return json.loads((self.folder / "run.json").read_bytes())

    def started(self):
        wait_for(lambda: (self.folder / "run.json").exists() or self.process.poll() is not None, 60)
        assert (self.folder / "run.json").exists(), self.output
        return self

    def call(self, action, values=None):
        return call(self.folder, action, values)

    def until(self, condition):
        """The first status that meets `condition`."""
        return wait_for(lambda: (s := self.call("status"))["t"] is not None and condition(s) and s)

    def ended(self, status=0):
        """Wait for the end, check the exit status, and read the run."""
        assert self.process.wait(60) == status, self.output
        assert "Traceback" not in self.output, self.output
        return looprig.read_run(self.folder)

    def kill(self):
        # The group's id stays ours while the leader is unreaped or any member lives.
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
