"""What the loop process loads, and the calculations that it hands to the supervisor."""

import multiprocessing
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import looprig
from looprig.delegation import delegable, delegating_to, serve_calls
from tests.support.rigs import one_loop, pid, write_rig

SPY = """
import pathlib, sys, looprig

class Spy(looprig.Driver):
    def read(self, tick):
        pathlib.Path("modules").write_text(" ".join(sys.modules))
        return [0.0]
"""
# As pip writes it.
SCRIPT = "from looprig.__main__ import main\nif __name__ == '__main__':\n    main()"


def test_the_loop_loads_neither_scipy_nor_the_command_line_and_its_plant_has_the_same_bits():
    Path("spy.py").write_text(SPY)
    Path("script.py").write_text(SCRIPT)
    spy = '[devices.spy]\ndriver = "spy.py:Spy"\n[inputs.nothing]\ndevice = "spy"\n'
    plant = {"lags": [2, 0.3], "delay": 0.25}
    rig = write_rig(one_loop(pid(1, ti=2), plant, more=spy))
    command = [sys.executable, "script.py", "run", rig, "--for", "0.6", "--out", "real"]
    subprocess.run(command, check=True, capture_output=True)
    loaded = set(Path("modules").read_text().split())
    assert "looprig.live.loop.ticker" in loaded
    assert not loaded & {"scipy", "typer", "rich", "tomlkit", "uvicorn", "matplotlib"}

    rig = write_rig(one_loop(pid(1, ti=2), plant))
    command[3:] = [rig, "--sim", "--speed", "50", "--for", "5", "--out", "rehearsed"]
    subprocess.run(command, check=True, capture_output=True)
    assert looprig.read_run("rehearsed")["y"].tolist() == looprig.simulate(rig, 5)["y"].tolist()


@delegable
def thread_and_inverse(number):
    return threading.get_ident(), 1 / number


def test_a_delegated_call_that_fails_or_finds_nobody_is_done_by_the_caller():
    ours, theirs = multiprocessing.Pipe()
    server = threading.Thread(target=serve_calls, args=(theirs,))
    server.start()
    with delegating_to(ours):
        with pytest.raises(ZeroDivisionError):
            thread_and_inverse(0)
        assert thread_and_inverse(4) == (server.ident, 0.25)
    server.join()

    ours, theirs = multiprocessing.Pipe()
    theirs.close()
    with delegating_to(ours):
        assert thread_and_inverse(4) == (threading.get_ident(), 0.25)
