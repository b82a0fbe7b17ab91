"""Finds the chips that the kernel offers, by their names and addresses."""

import re
from dataclasses import dataclass
from pathlib import Path

from looprig.errors import DeviceError

SYS = Path("/sys")
# Where each subsystem lists its chips. Numbers such as hwmon0 change from boot to boot.
_LISTS = {
    "hwmon": ("class/hwmon", "hwmon*"),
    "iio": ("bus/iio/devices", "iio:device*"),
    "w1": ("bus/w1/devices", "??-*"),
    "pwm": ("class/pwm", "pwmchip*"),
}
# The 1-Wire thermometers, by the family code with which their addresses begin.
_THERMOMETERS = {"10": "ds18s20", "22": "ds1822", "28": "ds18b20", "3b": "ds1825", "42": "ds28ea00"}
# The names of the channels. Each is also the stem of its files, except in w1 and pwm.
INPUTS = {
    "hwmon": r"(temp|in|curr|power|energy|humidity|fan)\d+|pwm\d+",
    "iio": r"in_[a-z]+[\w&-]*",
    "w1": "temperature",
    "pwm": r"duty\d+",
}
OUTPUTS = {"hwmon": r"pwm\d+", "iio": r"out_[a-z]+\w*", "pwm": r"duty\d+"}


@dataclass(frozen=True)
class Chip:
    subsystem: str
    name: str
    address: str
    # The resolved path, which vanishes with the chip. A link could later lead to another chip.
    folder: Path

    def channels(self) -> list[str]:
        if self.subsystem == "w1":
            return ["temperature"]
        if self.subsystem == "pwm":
            return [f"duty{n}" for n in range(int(_text_or_nothing(self.folder / "npwm") or 0))]
        files = (re.fullmatch(r"(.+)_(?:input|raw)|pwm\d+", f.name) for f in self.folder.iterdir())
        known = f"{INPUTS[self.subsystem]}|{OUTPUTS[self.subsystem]}"
        stems = {file[1] or file[0] for file in files if file}
        return sorted(stem for stem in stems if re.fullmatch(known, stem))


def present_chips(*subsystems: str) -> list[Chip]:
    """The chips of these subsystems, or of all. No sensor is read."""
    chips = []
    for subsystem in subsystems or _LISTS:
        folder, pattern = _LISTS[subsystem]
        for link in sorted((SYS / folder).glob(pattern)):
            chip = _chip_at(subsystem, link.resolve())
            if chip.name and chip.folder.is_dir():
                chips.append(chip)
    return chips


def find_chip(subsystem: str, name: str | None, address: str | None) -> Chip:
    present = present_chips(subsystem)
    found = [
        chip
        for chip in present
        if (name or chip.name).lower() == chip.name.lower()
        and (address or chip.address).lower() == chip.address.lower()
    ]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{chip.name} at {chip.address}" for chip in found or present)
    if found:
        raise DeviceError(f"several chips match, so give both chip and address: {listed}")
    wanted = " at ".join(filter(None, [name or "chip", address]))
    others = f"it has {listed}" if listed else "check the wiring, and that its driver is loaded"
    raise DeviceError(f"{subsystem} has no {wanted}; {others}")


def _chip_at(subsystem: str, folder: Path) -> Chip:
    if subsystem == "w1":
        return Chip(subsystem, _THERMOMETERS.get(folder.name[:2], ""), folder.name, folder)
    # The kernel puts a chip's folder below that of its place on the bus.
    place = folder.parent.parent if folder.parent.name == subsystem else folder.parent
    name = "pwm" if subsystem == "pwm" else _text_or_nothing(folder / "name")
    return Chip(subsystem, name, place.name, folder)


def read_text(path: Path) -> str:
    return path.read_text(encoding="ascii", errors="replace").strip()


def _text_or_nothing(path: Path) -> str:
    try:
        return read_text(path)
    except OSError:
        return ""
