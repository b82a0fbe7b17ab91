"""Reads and writes the files of one channel, as the kernel's Documentation/ABI describes them.

A ``ValueError`` is a bad sample or a refused value.
"""

import math
import os
import re
from pathlib import Path
from typing import Any

from looprig_drivers.linux.chips import Chip, read_text

HIGHEST_FAN_PWM = 255
# How many of the kernel's units make one °C, V, A, W, J or percent. Others are left as they are.
_HWMON_UNITS = {"temp": 1e3, "in": 1e3, "curr": 1e3, "power": 1e6, "energy": 1e6, "humidity": 1e3}
_IIO_UNITS = dict.fromkeys(
    ("temp", "voltage", "altvoltage", "current", "power", "humidityrelative", "humidity"), 1e3
)
_MANUAL_FAN_CONTROL = 1
# The first two bytes of a DS18B20 that has not measured yet say 85 °C, and the seventh is 0x0c.
_POWER_ON_BYTES = ("50", "05", "0c")


def read_channel(chip: Chip, channel: str) -> float:
    if chip.subsystem == "hwmon":
        return _read_hwmon(chip.folder, channel)
    if chip.subsystem == "iio":
        return _read_iio(chip.folder, channel)
    if chip.subsystem == "w1":
        return _read_thermometer(chip.folder)
    return _read_duty(pwm_folder(chip, channel))


def write_channel(chip: Chip, options: Any, value: float) -> None:
    channel = options.channel
    if chip.subsystem == "hwmon":
        mode = chip.folder / f"{channel}_enable"
        if mode.exists() and _number(mode) != _MANUAL_FAN_CONTROL:
            put(mode, _MANUAL_FAN_CONTROL)
        put(chip.folder / channel, min(max(round(value), 0), HIGHEST_FAN_PWM))
    elif chip.subsystem == "iio":
        scale, offset = _iio_calibration(chip.folder, channel)
        put(chip.folder / f"{channel}_raw", round(value * _iio_unit(channel) / scale - offset))
    else:
        _write_duty(pwm_folder(chip, channel), round(1e9 / options.frequency), value)


def pwm_folder(chip: Chip, channel: str) -> Path:
    return chip.folder / channel.replace("duty", "pwm")


def put(path: Path, number: int) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(descriptor, b"%d\n" % number)
    finally:
        os.close(descriptor)


def _number(path: Path) -> float:
    text = read_text(path)
    if not re.fullmatch(r"-?\d+(\.\d+)?", text):
        raise ValueError(f"{path.name} holds {text[:40]!r}, which is not a number")
    return float(text)


def _read_hwmon(folder: Path, channel: str) -> float:
    kind = channel.rstrip("0123456789")
    if kind == "pwm":
        return _number(folder / channel)
    value = _number(folder / f"{channel}_input")
    if (fault := folder / f"{channel}_fault").exists() and _number(fault):
        raise ValueError("the chip reports a fault of this sensor")
    return value / _HWMON_UNITS.get(kind, 1.0)


def _iio_unit(channel: str) -> float:
    return _IIO_UNITS.get(re.split(r"[^a-z]", channel)[1], 1.0)


def _iio_calibration(folder: Path, channel: str) -> tuple[float, float]:
    """The scale and the offset. Each is the channel's own, or is shared by those of its type."""
    direction, kind = re.split(r"[^a-z]", channel)[:2]
    stems = [channel, re.sub(r"\d+", "", channel), f"{direction}_{kind}", direction]

    def first(suffix: str) -> float | None:
        paths = [*(folder / f"{stem}_{suffix}" for stem in stems), folder / suffix]
        return next((_number(path) for path in paths if path.exists()), None)

    scale = first("scale")
    if scale == 0:
        raise ValueError("its scale is 0")
    # A chip without a scale gives counts, which must not be taken for thousandths.
    return scale or _iio_unit(channel), first("offset") or 0.0


def _read_iio(folder: Path, channel: str) -> float:
    if (processed := folder / f"{channel}_input").exists():
        return _number(processed) / _iio_unit(channel)
    scale, offset = _iio_calibration(folder, channel)
    return (_number(folder / f"{channel}_raw") + offset) * scale / _iio_unit(channel)


def _read_thermometer(folder: Path) -> float:
    text = read_text(folder / "w1_slave")
    found = re.search(r"crc=\w\w YES\n((?:\w\w ){9})t=(-?\d+)$", text)
    if not found:
        raise ValueError("no answer with a right checksum; check the wire and its pull-up resistor")
    memory = found[1].split()
    if set(memory) == {"00"}:
        raise ValueError("the answer is all zeros; the data wire may be shorted to ground")
    if (memory[0], memory[1], memory[6]) == _POWER_ON_BYTES:
        raise ValueError("85 °C is its value at power-on, and not a measurement; check its supply")
    return int(found[2]) / 1000


def _is_inverted(folder: Path) -> bool:
    return (folder / "polarity").exists() and read_text(folder / "polarity") == "inversed"


def _read_duty(folder: Path) -> float:
    period = _number(folder / "period")
    if not (period and _number(folder / "enable")):
        return math.nan
    percent = 100 * _number(folder / "duty_cycle") / period
    return 100 - percent if _is_inverted(folder) else percent


def _write_duty(folder: Path, period_ns: int, percent: float) -> None:
    high = min(max(percent / 100, 0.0), 1.0)
    duty_ns = round(period_ns * (1 - high if _is_inverted(folder) else high))
    settings = [("duty_cycle", duty_ns)]
    if _number(folder / "period") != period_ns:
        # The kernel refuses any step that leaves the duty cycle longer than the period.
        fits = _number(folder / "duty_cycle") <= period_ns
        settings.insert(0 if fits else 1, ("period", period_ns))
    # It is never disabled, since the level of a disabled output is not defined.
    if not _number(folder / "enable"):
        settings.append(("enable", 1))
    for name, number in settings:
        put(folder / name, number)
