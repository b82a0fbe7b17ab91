"""The sysfs driver in a umockdev test bed. That has the kernel's files, but not its behaviour."""

import errno
import json
import math
import os
import subprocess
import threading
import time
from pathlib import Path

import pytest

from looprig import DeviceError, WriteRefusedError
from looprig.errors import LooprigError
from looprig.rig.load import load_rig
from looprig_drivers.conformance import InstrumentConformance
from looprig_drivers.linux import attributes, chips
from tests.support.devices.bridged import failed_start, kill, opened
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.processes import cli, wait_for
from tests.support.programs import require_program
from tests.support.rigs import TEMPLATES, write_rig

ADC = {"name": "ads1015", "in_voltage0_raw": 16384, "in_voltage0_scale": "0.062500000"}
ADC |= {"in_voltage0-voltage1_raw": -100, "in_voltage-voltage_scale": 2, "in_voltage_scale": 9}
ADC |= {"in_temp_raw": 2000, "in_temp_offset": -500, "in_temp_scale": 10, "in_voltage2_raw": 100}
ADC |= {"in_humidityrelative_input": 45300, "in_pressure_input": "101.325", "in_current0_raw": 512}
FAN = {"name": "max6650", "temp1_input": 0, "temp1_fault": 0, "fan1_input": 0, "in0_input": 3300}
FAN |= {"pwm1": 0, "pwm1_enable": 2, "pwm2": 0}
PWM = {"period": 0, "duty_cycle": 0, "enable": 0, "polarity": "normal"}
SCRATCHPAD = "72 01 4b 46 7f ff 0e 10 57"
BOARD = {
    "cold": ("i2c-1/1-0048/hwmon/hwmon0", "hwmon", {"name": "lm75", "temp1_input": -10000}),
    "hot": ("i2c-1/1-0049/hwmon/hwmon1", "hwmon", {"name": "lm75", "temp1_input": 50000}),
    "fan": ("i2c-1/1-001b/hwmon/hwmon2", "hwmon", FAN),
    "adc": ("i2c-1/1-004a/iio:device0", "iio", ADC),
    "dac": (
        "i2c-1/1-0060/iio:device1",
        "iio",
        {"name": "mcp4725", "out_voltage0_raw": 0, "out_voltage_scale": "0.805664062"},
    ),
    "w1": (
        "w1_bus_master1/28-0316a2795aff",
        "w1",
        {"w1_slave": rf"{SCRATCHPAD} : crc=57 YES\n{SCRATCHPAD} t=23125"},
    ),
    "pwm": (
        "platform/fe20c000.pwm/pwm/pwmchip2",
        "pwm",
        {"npwm": 2, "export": "", **{f"pwm0/{name}": value for name, value in PWM.items()}},
    ),
}


class Board:
    def __init__(self, root):
        self.sys = Path(root, "sys")
        self.environment = os.environ | {"UMOCKDEV_DIR": root}
        self.environment["LD_PRELOAD"] = "libumockdev-preload.so.0"
        for path, subsystem, _ in BOARD.values():
            if subsystem in ("iio", "w1"):
                # These two are buses to the kernel, and umockdev takes them for classes.
                link = self.sys / "bus" / subsystem / "devices" / Path(path).name
                link.parent.mkdir(parents=True, exist_ok=True)
                if not link.exists():
                    link.symlink_to(f"../../../devices/{path}")

    def folder(self, chip):
        return self.sys / "devices" / BOARD[chip][0]

    def set(self, chip, name, value):
        (self.folder(chip) / name).write_text(f"{value}\n")

    def get(self, chip, *names):
        return [(self.folder(chip) / name).read_text().strip() for name in names]


@pytest.fixture
def board(monkeypatch):
    Path("board.umockdev").write_text(
        "\n".join(
            f"P: /devices/{path}\nE: SUBSYSTEM={subsystem}\n"
            + "".join(f"A: {name}={value}\\n\n" for name, value in files.items())
            for path, subsystem, files in BOARD.values()
        )
    )
    command = [require_program("umockdev-run", "umockdev"), "-d", "board.umockdev", "--"]
    command += ["sh", "-c", "echo $UMOCKDEV_DIR; cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as bed:
        board = Board(bed.stdout.readline().strip())
        monkeypatch.setattr(chips, "SYS", board.sys)
        yield board


def keys(subsystem, chip=None, **more):
    named = {"chip": chip} if chip else {}
    return {"driver": "sysfs", "subsystem": subsystem, "timeout": 5, **named, **more}


class FanBench:
    def __init__(self, board):
        self.board = board
        signals = ["temp1", "fan1"], ["pwm1", "pwm2"]
        self.rig = write_rig(device_rig(keys("hwmon", "max6650"), *signals))

    def set_input(self, name, raw):
        file, factor = {"y0": ("temp1_input", 1000), "y1": ("fan1_input", 1)}[name]
        self.board.set("fan", file, round(raw * factor))

    def output(self, name):
        return float(*self.board.get("fan", {"u0": "pwm1", "u1": "pwm2"}[name]))

    def silence(self, silent):
        folder, away = self.board.folder("fan"), self.board.sys / "away"
        folder.rename(away) if silent else away.rename(folder)


class TestConformance(InstrumentConformance):
    @pytest.fixture
    def bench(self, board):
        return FanBench(board)


def test_a_sensor_is_never_mistaken_for_the_one_that_took_its_number(board):
    with opened(driver_for(keys("hwmon", "lm75", address="1-0048"), ["temp1_input"])) as driver:
        assert driver.read(0) == [-10]
        for chip, number in (("cold", "hwmon1"), ("hot", "hwmon0")):
            folder = board.folder(chip).rename(board.folder(chip).with_name(number))
            (board.sys / "class/hwmon" / number).unlink()
            (board.sys / "class/hwmon" / number).symlink_to(folder)
        with pytest.raises(DeviceError, match="no longer there"):
            driver.read(0)
        driver.open()
        assert driver.read(0) == [-10]


@pytest.mark.parametrize(
    ("device", "channel", "complaint"),
    [
        (keys("hwmon", "lm75"), "temp1", "several chips.*lm75 at 1-0048, lm75 at 1-0049"),
        (keys("iio", "ads1115"), "in_voltage0", "it has ads1015 at 1-004a"),
        (keys("hwmon", address="1-0049"), "temp2", "lm75 has no temp2; it has temp1"),
        (keys("hwmon", "hwmon0"), "temp1", "may change"),
        (keys("hwmon"), "temp1", "give chip"),
        (keys("iio", "ads1015"), "in_voltage0_raw", "applies the chip's scale"),
        (keys("iio", "ads1015"), "temp1", "in_voltage0"),
        (keys("w1", "ds18b20", timeout=0.1), "temperature", "750 ms"),
    ],
)
def test_mistakes_are_named(board, device, channel, complaint):
    with pytest.raises(LooprigError, match=complaint):
        driver_for(device, [channel]).open()


@pytest.mark.parametrize(
    ("outputs", "complaint"),
    [(["pwm1", "pwm1"], "used twice"), ([{"channel": "pwm1", "frequency": 50}], "remove it")],
)
def test_mistakes_in_an_output(outputs, complaint):
    with pytest.raises(LooprigError, match=complaint):
        driver_for(keys("hwmon", "max6650"), [], outputs)


def test_a_start_with_a_wrong_channel_leaves_the_others_safe(board):
    outputs = ["pwm9", {"channel": "pwm1", "safe": 255}]
    assert "has no pwm9" in failed_start(keys("hwmon", "max6650"), [], outputs)
    assert board.get("fan", "pwm1") == ["255"]


def test_iio_values_are_in_volts_degrees_and_percent(board):
    wanted = {"in_voltage0": 1.024, "in_voltage0-voltage1": -0.2, "in_voltage2": 0.9, "in_temp": 15}
    wanted |= {"in_humidityrelative": 45.3, "in_pressure": 101.325, "in_current0": 512}
    with opened(driver_for(keys("iio", "ads1015"), list(wanted))) as driver:
        assert driver.read(0) == pytest.approx(list(wanted.values()))
    with opened(driver_for(keys("iio", "mcp4725"), [], ["out_voltage0"])) as driver:
        driver.write([1.65])
        assert board.get("dac", "out_voltage0_raw") == ["2048"]
        assert driver.read_back() == pytest.approx([1.65])


def test_a_failed_sensor_is_bad_and_spares_the_others(board):
    with opened(driver_for(keys("hwmon", "max6650"), ["temp1", "fan1", "in0"])) as driver:
        board.set("fan", "temp1_fault", 1)
        board.set("fan", "fan1_input", "")
        assert driver.read(0) == pytest.approx([math.nan, math.nan, 3.3], nan_ok=True)
        assert "reports a fault" in driver.input_problems[0]


def test_a_fan_gets_whole_numbers_in_range_and_stays_under_manual_control(board):
    with opened(driver_for(keys("hwmon", "max6650"), [], ["pwm1", "pwm2"])) as driver:
        assert board.get("fan", "pwm1_enable") == ["2"]
        driver.write([12.6, 300])
        assert board.get("fan", "pwm1", "pwm2") == ["13", "255"]
        board.set("fan", "pwm2", 98)
        assert driver.read_back() == [13, 98]
        (board.folder("fan") / "pwm1").unlink()
        with pytest.raises(WriteRefusedError) as refusal:
            driver.write([1, 2])
        assert refusal.value.positions == {0}
    assert board.get("fan", "pwm1_enable", "pwm2") == ["1", "2"]


@pytest.mark.parametrize(
    ("memory", "verdict", "thousandths", "wanted"),
    [
        ("5e ff 4b 46 7f ff 02 10 b6", "YES", -10125, -10.125),
        ("50 05 4b 46 7f ff 10 10 bd", "YES", 85000, 85),
        ("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000, "power-on"),
        ("00 00 00 00 00 00 00 00 00", "YES", 0, "all zeros"),
        ("ff ff ff ff ff ff ff ff ff", "NO", -62, "checksum"),
    ],
)
def test_a_thermometer_s_false_readings_are_bad(board, memory, verdict, thousandths, wanted):
    board.set("w1", "w1_slave", f"{memory} : crc={memory[-2:]} {verdict}\n{memory} t={thousandths}")
    with opened(driver_for(keys("w1", address="28-0316A2795AFF"), ["temperature"])) as driver:
        (sample,) = driver.read(0)
    assert sample == wanted or (math.isnan(sample) and wanted in driver.input_problems[0])


@pytest.mark.parametrize(("period", "duty"), [(0, 0), (20_000_000, 15_000_000), (1000, 500)])
@pytest.mark.parametrize(("polarity", "wanted"), [("normal", "250000"), ("inversed", "750000")])
def test_pwm_is_set_in_an_order_that_the_kernel_accepts(
    board, monkeypatch, period, duty, polarity, wanted
):
    def put_as_the_kernel(path, number, put=attributes.put):
        put(path, number)
        period, duty = map(int, board.get("pwm", "pwm0/period", "pwm0/duty_cycle"))
        if not period or duty > period:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(attributes, "put", put_as_the_kernel)
    for name, value in (("period", period), ("duty_cycle", duty), ("polarity", polarity)):
        board.set("pwm", f"pwm0/{name}", value)
    with opened(load_rig(TEMPLATES["raspberry-pi"]).devices["pwm"].new_driver()) as driver:
        object.__setattr__(driver.setup, "timeout", 5)
        assert math.isnan(driver.read_back()[0])
        driver.write([25])
        assert driver.read_back() == [25]
    found = board.get("pwm", "pwm0/period", "pwm0/duty_cycle", "pwm0/enable")
    assert found == ["1000000", wanted, "1"]


def test_a_pwm_channel_is_exported_and_waited_for(board):
    def as_the_kernel():
        wait_for(lambda: board.get("pwm", "export") == ["1"])
        (board.folder("pwm") / "pwm0").rename(board.folder("pwm") / "pwm1")

    threading.Thread(target=as_the_kernel).start()
    output = {"channel": "duty1", "frequency": 50}
    with opened(driver_for(keys("pwm", address="fe20c000.pwm"), [], [output])) as driver:
        driver.write([120])
    assert board.get("pwm", "pwm1/duty_cycle") == ["20000000"]


def test_a_read_that_hangs_times_out_and_does_not_hold_up_the_safe_value(board):
    stuck = board.folder("fan") / "temp1_input"
    stuck.unlink()
    os.mkfifo(stuck)
    with opened(driver_for(keys("hwmon", "max6650", timeout=1), ["temp1"], ["pwm1"])) as driver:
        began = time.monotonic()
        for complaint in ("no answer within 1 s", "still not answered"):
            with pytest.raises(DeviceError, match=complaint):
                driver.read(0)
        assert time.monotonic() - began < 3
        driver.write([255])
        assert board.get("fan", "pwm1") == ["255"]
        with stuck.open("w") as late:
            stuck.unlink()
            board.set("fan", "temp1_input", 21000)
            late.write("99000\n")
        wait_for(driver._calls[None].done)
        assert driver.read(0) == [21]


def test_probe_lists_the_chips_as_keys_to_paste(board):
    listed = cli("probe", env=board.environment).stdout
    line = 'driver = "sysfs"  subsystem = "hwmon"  chip = "lm75"  address = "1-0049"  # temp1'
    assert line in listed.splitlines()
    found = json.loads(cli("probe", "--json", env=board.environment).stdout)["chips"]
    found = [chip for chip in found if chip["driver"] == "sysfs"]
    assert len(found) == len(BOARD)
    for chip in found:
        channels = [name for name in chip.pop("channels") if name[:3] not in ("out", "dut")]
        with opened(driver_for(chip | {"timeout": 5}, channels)) as driver:
            assert all(map(math.isfinite, driver.read(0)))


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_a_kill_leaves_the_safe_value(board, start_run, victim):
    fan = {"channel": "pwm1", "initial": 50, "safe": 255}
    rig = write_rig(device_rig(keys("hwmon", "max6650"), ["temp1"], [fan]))
    live = start_run("run", rig, env=board.environment).started()
    wait_for(lambda: board.get("fan", "pwm1") == ["50"])
    kill(live, victim)
    assert board.get("fan", "pwm1") == ["255"]
