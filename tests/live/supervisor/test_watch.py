"""What the supervisor does about a loop that is overdue, on a clock of the test's own."""

import os
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from looprig.engine.realtime import withdraw_realtime
from looprig.live.ipc.channels import Channels
from looprig.live.supervisor import watch


@pytest.fixture
def watched(monkeypatch):
    """A silent loop that has promised to show life by t = 0.6."""
    clock, process, pipe = [0.0], MagicMock(), MagicMock()
    pipe.poll.return_value = False
    monkeypatch.setattr(watch, "start_child", lambda *arguments: (process, pipe))
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(watch, "withdraw_realtime", lambda pid: True)
    channels = Channels(8, 1.0)
    loop = watch.WatchedLoop(None, channels, 0.6)
    channels.vitals.alive_until = 0.6

    def at(t):
        clock[0] = t
        loop.poll()
        return "ended" if process.kill.called else "demoted" if channels.vitals.demoted else "left"

    return at


def test_it_loses_its_priority_before_it_is_ended(watched):
    assert list(map(watched, [0.2, 0.35, 0.55, 0.65])) == ["left", "demoted", "demoted", "ended"]


def test_it_gets_more_time_when_the_supervisor_was_held_up_too(watched):
    assert list(map(watched, [5.0, 5.2, 5.35])) == ["demoted", "demoted", "ended"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the priority")
def test_a_demoted_process_is_an_ordinary_one_on_every_cpu():
    script = "from looprig.engine.realtime import request_realtime as ask\n"
    script += "print(ask(1.0)['sched_fifo']['granted'], flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as loop:
        granted = loop.stdout.readline().strip() == "True"
        assert withdraw_realtime(loop.pid) == granted
        assert os.sched_getparam(loop.pid).sched_priority == 0
        assert os.sched_getaffinity(loop.pid) == os.sched_getaffinity(0)
        assert not withdraw_realtime(loop.pid)
        loop.communicate("\n")
