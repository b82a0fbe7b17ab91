"""Rig files for tests."""

from pathlib import Path
from textwrap import dedent

import looprig
from looprig.rig.edit import inline

ROOT = Path(__file__).parents[2]
# The shipped rig files, by name.
TEMPLATES = {path.stem: path for path in sorted((ROOT / "configs").rglob("*.toml"))}


def write_rig(text, name="rig.toml"):
    """Save a rig in the test's own folder."""
    path = Path(name)
    path.write_text(dedent(text), encoding="utf-8")
    return path


def table(header, keys):
    return f"{header}\n" + "".join(f"{key} = {inline(value)}\n" for key, value in keys.items())


def one_loop(
    controller, model, *, period=0.1, y=None, u=None, plant=None, schedule=(), more="", **loop
):
    """The text of a rig in which loop c drives u, and plant p turns u into y.

    `schedule` holds (at, set) or (at, set, over). Other keywords are keys of the loop.
    """
    wiring = {"input": "y", "output": "u", "controller": controller, "setpoint": 1}
    parts = [
        table("", {"period": period}),
        table("[inputs.y]", y or {}),
        table("[outputs.u]", u or {}),
        table("[loops.c]", {k: v for k, v in (wiring | loop).items() if v is not None}),
        table("[plants.p]", {"input": "u", "output": "y", "model": model, **(plant or {})}),
        *(
            table("[[schedule]]", dict(zip(("at", "set", "over"), entry, strict=False)))
            for entry in schedule
        ),
    ]
    return "\n".join(parts) + dedent(more)


def simulate(text, duration, **options):
    return looprig.simulate(write_rig(text), duration, **options)


def pid(kp, **keys):
    return {"type": "pid", "kp": kp, **keys}


def heater_on_modbus(port, *, period=0.02, device=None, temperature=None, more="", **loop):
    """A loop around the plant in the libmodbus server. Its safe value is register value 70."""
    scale = {"device": "plc", "raw": [0, 1000], "range": [0, 100]}
    plc = {"driver": "modbus", "host": "127.0.0.1", "port": port, "timeout": 2}
    wiring = {"input": "temperature", "output": "heater", "setpoint": 50}
    parts = [
        table("", {"period": period}),
        table("[devices.plc]", plc | (device or {})),
        table("[inputs.temperature]", {**scale, "channel": "input:0", **(temperature or {})}),
        table("[outputs.heater]", {**scale, "channel": "holding:0", "safe": 7}),
        table("[loops.heat]", {**wiring, "controller": pid(1, ti=5 * period), **loop}),
    ]
    return "\n".join(parts) + dedent(more)
