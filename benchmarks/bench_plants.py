"""Nonlinear plants beside a bare Python loop around scipy's odeint, and what realism costs."""

import math
import runpy
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path

from scipy.integrate import odeint

import looprig
from benchmarks.figures import Figure, medians, seconds_for
from benchmarks.rigs import new_folder, plain_pi_rig
from looprig.cli.templates import template_path
from looprig.rig.load import load_rig
from looprig_sims.plants.physical import Physical

_EQUATIONS = Path(__file__).parents[1] / "sims/looprig_sims/plants/equations.py"
_MOTOR = """
period = "5 ms"
inputs.speed = {}
outputs.volts = { limits = [-12, 12] }
plants.motor = { input = "volts", output = "speed", model = { builtin = "dc-motor" }, noise = 0.1 }
[loops.drive]
input = "speed"
output = "volts"
setpoint = 100
controller = { type = "pid", kp = 0.1, ti = 0.15 }
"""
# For each other built-in plant: the period, and the levels of its inputs.
_OTHERS = {
    "peltier": (0.5, 40, 1),
    "cryostat": (0.1, 40, 2),
    "coils": (0.01, 5, 0),
    "gas-mixer": (1, 100, 100),
}
_EXCITED = """
period = {1}
inputs.y = {{}}
outputs.u = {{}}
outputs.other = {{ initial = {3} }}
plants.p = {{ input = ["u", "other"], output = "y", model = {{ builtin = "{0}" }}, noise = 0.1 }}
[loops.c]
input = "y"
output = "u"
controller = {{ type = "pid", kp = 0.1 }}
operating_point = {{ output = {2} }}
"""
_OWN = """
period = 0.5
inputs.level = {}
outputs.pump = { limits = [0, 100] }
[plants.tanks]
input = "pump"
output = "level"
model = { python = "own.py:tanks", initial = [0.05, 0.05] }
operating_point = { input = 43 }
noise = 0.0002
[loops.fill]
input = "level"
output = "pump"
setpoint = 0.1
controller = { type = "pid", kp = 300, ti = 100 }
"""
_OWN_EQUATIONS = """
import math

def tanks(t, x, u):
    lower, upper = (7e-6 * math.sqrt(19.62 * max(level, 0.0)) for level in x)
    return [(upper - lower) / 28e-4, (1.6e-7 * u[0] - upper) / 28e-4]
"""


def our_rate(rig: Path, ticks: int) -> float:
    duration = ticks * load_rig(rig).period
    return ticks / seconds_for(lambda: looprig.simulate(rig, duration, out=new_folder()))


def odeint_rate(path: Path, ticks: int) -> float:
    """The same equations under the inputs that the rig gave them, with no controller or log."""
    rig = load_rig(path)
    ((name, plant),) = rig.nonlinear.items()
    run = looprig.simulate(path, ticks * rig.period)
    driven = zip(*(run[signal] for signal in rig.plants[name].input), strict=True)
    inputs = [plant.ode.padded(values) for values in driven]
    derivatives = plant.ode.derivatives
    if isinstance(plant.ode.law, Physical):
        # The peer is plain Python, so it gets the equations from their source.
        equations = runpy.run_path(str(_EQUATIONS))[plant.ode.law.equations.__name__]
        rates = equations(asdict(plant.ode.law)).rates

        def derivatives(t, x, u):
            return rates(t, x.tolist(), u.tolist())

    def loop() -> None:
        x, span = plant.start, (0.0, rig.period)
        for u in inputs:
            x = odeint(derivatives, x, span, args=(u,), tfirst=True)[1]
        assert math.isfinite(x[0])

    return ticks / seconds_for(loop)


def measure(quick: bool) -> Iterator[Figure]:
    scale, repeats = (1, 1) if quick else (3, 5)
    Path("own.py").write_text(_OWN_EQUATIONS)
    rigs = {name: template_path(name) for name in ("two-tanks", "tclab", "levitator", "pendulum")}
    texts = {"dc-motor": _MOTOR, "a user's equations": _OWN}
    texts |= {name: _EXCITED.format(name, *keys) for name, keys in _OTHERS.items()}
    for name, text in texts.items():
        rigs[name] = Path(f"{len(rigs)}.toml")
        rigs[name].write_text(text)
    for name, rig in rigs.items():
        ours, peer = medians(
            repeats, partial(our_rate, rig, 30_000 * scale), partial(odeint_rate, rig, 5000)
        )
        detail = f"{ours:.0f} ticks/s, beside {peer:.0f}"
        target = 1.5 if rig.read_text() == _OWN else 5
        yield Figure(f"{name}, beside odeint", ours / peer, "times", at_least=target, detail=detail)
    rates = (
        partial(our_rate, rig, 300_000 * scale) for rig in (template_path("oven"), plain_pi_rig())
    )
    oven, plain = medians(repeats, *rates)
    detail = f"{oven:.0f} ticks/s, beside {plain:.0f}"
    yield Figure("the oven, beside a plain PI", oven / plain, "times", at_least=0.7, detail=detail)
