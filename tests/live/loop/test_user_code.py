"""Drivers and controllers in a user's file that misbehave."""

import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

import looprig
from looprig.engine.devices import background
from looprig.errors import RunError
from looprig.live.ipc.channels import Channels, Orders
from looprig.live.loop.safing import finish_safely, rescue
from looprig.live.loop.side_by_side import on_each_device
from looprig.live.loop.ticker import FROZEN_AFTER_S, Ticker
from looprig.live.supervisor.rescuer import Rescuer
from looprig.rig.build.assembly import assemble
from looprig.rig.load import load_rig
from tests.support.processes import wait_for
from tests.support.rigs import one_loop, simulate, write_rig

DRIVER = """
import pathlib, looprig

class Own(looprig.Driver):
    def write(self, values):
        pathlib.Path(self.setup.name).write_text(repr(list(values)))

    def read(self, tick):
        return [1.0]
"""


def own_rig(**keys):
    Path("own.py").write_text(DRIVER)
    more = "".join(f", {key} = {value!r}" for key, value in keys.items())
    return load_rig(
        write_rig(f"""
            period = 0.01
            devices.a = {{ driver = "own.py:Own"{more} }}
            devices.b = {{ driver = "own.py:Own" }}
            inputs.y = {{ device = "a" }}
            inputs.z = {{ device = "b" }}
            outputs.u = {{ device = "a", initial = 50, safe = 7 }}
            outputs.v = {{ device = "b", safe = 3 }}
        """)
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", "Law.step must return a number, not None"),
        ("return [1, 2]", r"Law.step must return a number, not \[1, 2\]"),
        ("raise SystemExit(0)", r"SystemExit: 0 \(.*law.py, line 2\)"),
        ("import json; json.loads('x')", r"JSONDecodeError.*law.py, line 2\)"),
    ],
)
def test_a_controller_is_named_in_its_failure(body, message):
    Path("law.py").write_text(f"class Law:\n    def step(self, r, y): {body}\n")
    with pytest.raises(RunError, match=message):
        simulate(one_loop({"type": "python", "class": "law.py:Law"}, {"gain": 1}), 1)


@pytest.mark.parametrize("returned", [None, [None], [], 1.0])
@pytest.mark.parametrize("method", ["read", "read_back"])
def test_a_driver_is_told_what_to_return(method, returned):
    rig = own_rig()
    setattr(rig.devices["b"].driver, method, lambda *_: returned)
    link = assemble(rig, hardware=True).links["b"]
    with pytest.raises(RunError, match=f"the driver of b returned .* from {method}; return a list"):
        link.read(0) if method == "read" else link.read_back()


def test_a_crash_in_codes_is_a_mistake_of_the_rig():
    Path("own.py").write_text(DRIVER + "    codes = classmethod(lambda cls, options: 1 / 0)\n")
    rig = 'period = 1\ndevices.a.driver = "own.py:Own"\ninputs.y.device = "a"'
    with pytest.raises(looprig.RigError, match=r"inputs\.y: its driver raised ZeroDivisionError"):
        load_rig(write_rig(rig))


def test_an_exit_in_a_driver_is_its_failure():
    def leave():
        raise SystemExit("no board")

    assert str(on_each_device({"a": leave}, 30, lambda: None)["a"]) == "no board"


def test_a_driver_that_cannot_be_made_spares_the_other_devices():
    def fussy(self, setup):
        self.setup = setup
        if setup.name == "a":
            raise ValueError("not now")

    rig = own_rig()
    rig.devices["a"].driver.__init__ = fussy
    assert list(rescue(rig, ["a", "b"], {})) == ["u"]
    assert Path("b").read_text() == "[3.0]"


def test_a_long_timeout_delays_the_verdict_frozen_only_while_the_device_is_waited_for():
    rig, channels, during = own_rig(timeout=1000), Channels(8, 0.01), []
    rig.devices["a"].driver.read = lambda *_: during.append(channels.vitals.alive_until) or [1.0]
    assembly = assemble(rig, hardware=True)
    Ticker(assembly, channels)
    began = time.monotonic()
    assembly.links["a"].read(0)
    assert during[0] > began + 1000
    assert channels.vitals.alive_until <= time.monotonic() + FROZEN_AFTER_S


def test_a_background_driver_that_hangs_ends_the_run_and_is_made_safe_anew(monkeypatch):
    monkeypatch.setattr(background, "_STUCK_AFTER_S", 0.0)
    rig = own_rig(io="background", timeout=0.01)
    assembly, hung, release = assemble(rig, hardware=True), threading.Event(), threading.Event()
    link = assembly.links["a"]
    link.open()
    rig.devices["a"].driver.read = lambda *_: [hung.set() or release.wait()]

    def gave_up():
        try:
            link.write([50.0])
        except looprig.LooprigError as error:
            return hung.is_set() and isinstance(error, RunError)

    try:
        wait_for(gave_up)
        unsafe = finish_safely(assembly, 1, lambda news: None)
        assert (list(unsafe), Path("a").read_text()) == (["u"], "[50.0]")
        with closing(Rescuer(rig, Orders(rig.text, rig.path, True, 0, None, Path()))) as rescuer:
            assert rescuer.rescue_stuck(unsafe, lambda news: None) == {}
        assert Path("a").read_text() == "[7.0]"
    finally:
        release.set()
