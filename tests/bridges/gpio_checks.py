"""test_gpio.py runs these, with tests/support/devices/gpio_chip.c loaded."""

import os
import sys
from pathlib import Path

import pytest

from looprig import DeviceError
from looprig_drivers.conformance import Conformance
from looprig_drivers.linux import gpio
from looprig_drivers.linux.listing import list_chips
from tests.support.devices.bridged import failed_start, kill, opened
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.processes import wait_for
from tests.support.rigs import write_rig

CHIP = Path(os.environ["GPIO_CHIP"])
KEYS = {"driver": "gpio", "chip": "pinctrl-test"}


def line(number):
    return CHIP.with_name(str(number))


@pytest.fixture(autouse=True)
def chip(monkeypatch):
    monkeypatch.setattr(gpio, "DEV", CHIP.parent)
    CHIP.touch()
    line("gone").unlink(missing_ok=True)
    for number in range(8):
        line(number).write_text("i0")


class GpioBench:
    def __init__(self):
        self.rig = write_rig(device_rig(KEYS, ["GPIO0", 1], ["GPIO2", 3]))

    def set_input(self, name, raw):
        line(name[1]).write_text(f"i{raw:.0f}")

    def output(self, name):
        return {"o0": 0, "o1": 1}.get(line(2 + int(name[1])).read_text(), -1)

    def silence(self, silent):
        line("gone").touch() if silent else line("gone").unlink()


class TestConformance(Conformance):
    @pytest.fixture
    def bench(self):
        return GpioBench()


def test_an_active_low_relay_is_not_driven_before_the_first_write():
    button = {"channel": 0, "bias": "pull-up", "active_low": True}
    with opened(driver_for(KEYS, [button], [{"channel": 4, "active_low": True}])) as driver:
        assert (driver.read(0), line(0).read_text(), line(4).read_text()) == ([0], "i1", "i0")
        for value, level in ((0, "o1"), (1, "o0")):
            driver.write([value])
            assert (line(4).read_text(), driver.read_back()) == (level, [value])


@pytest.mark.parametrize(
    ("keys", "channel", "complaint"),
    [
        ({"chip": "pinctrl-bcm2711"}, 0, "there are pinctrl-test"),
        ({}, "GPIO99", "no line GPIO99"),
        ({}, 8, "no line 8"),
        ({}, "GPIO5", "in use"),
    ],
)
def test_mistakes_are_named(keys, channel, complaint):
    with opened(driver_for(KEYS, [5])), pytest.raises(DeviceError, match=complaint):
        driver_for(KEYS | keys, [channel]).open()


@pytest.mark.parametrize(("inputs", "outputs"), [(["GPIO99"], [4]), ([], ["GPIO99", 4])])
def test_a_start_with_a_wrong_line_leaves_the_others_safe(inputs, outputs):
    line(4).write_text("o1")
    assert "no line GPIO99" in failed_start(KEYS, inputs, outputs)
    assert line(4).read_text() == "o0"


def test_the_lines_are_listed_or_the_pip_line_is_given(monkeypatch):
    names = [f"GPIO{number}" for number in range(8)]
    assert KEYS | {"channels": names} in list_chips()[0]
    monkeypatch.setitem(sys.modules, "gpiod", None)
    assert 'pip install "looprig[gpio]"' in list_chips()[1]


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_a_kill_leaves_the_safe_level(start_run, victim):
    rig = device_rig(KEYS | {"chip": str(CHIP)}, [0], [{"channel": 4, "initial": 1}])
    live = start_run("run", write_rig(rig)).started()
    wait_for(lambda: line(4).read_text() == "o1")
    kill(live, victim)
    assert line(4).read_text() == "o0"
