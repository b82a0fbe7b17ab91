"""The built-in plants' differential equations, on plain floats so that they can be compiled.

Each plant's own module has its parameters, their units and their defaults.
"""

import math
from collections.abc import Callable
from typing import Final

from looprig.native import mypyc_attr

GRAVITY: Final = 9.81
_STEFAN_BOLTZMANN: Final = 5.670374e-8
_ZERO_CELSIUS: Final = 273.15
# Below this level, in m, the outflow is proportional to it: a square root has no slope at 0.
_FILM: Final = 1e-7
# Dry friction builds up over this speed, in rad/s, so a held shaft creeps slower than that.
_CREEP: Final = 1e-3


@mypyc_attr(allow_interpreted_subclasses=True)
class Equations:
    def __init__(self, parameters: dict[str, float]) -> None:
        pass

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        """dx/dt, as a new list."""
        raise NotImplementedError

    def solved(self, seconds: float, x: list[float], u: list[float]) -> list[float] | None:
        """The state after ``seconds`` with u held, where that is known without integrating."""
        return None

    def constrained(self, x: list[float]) -> list[float]:
        """The state, put back within what is physically possible."""
        return x

    def outputs(self, x: list[float], u: list[float]) -> list[float]:
        return x


class TankEquations(Equations):
    """Torricelli's law. What overflows is lost."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._pump_flow = parameters["pump_flow"]
        self._upper_area = parameters["upper_area"]
        self._lower_area = parameters["lower_area"]
        self._upper_outlet = parameters["upper_outlet"]
        self._lower_outlet = parameters["lower_outlet"]
        self._height = parameters["height"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        lower, upper = x
        pumped = self._pump_flow * max(u[0], 0.0) / 100
        between = self._upper_outlet * self._jet_speed(upper)
        drained = self._lower_outlet * self._jet_speed(lower)
        return [
            self._rise(lower, (between - drained) / self._lower_area),
            self._rise(upper, (pumped - between) / self._upper_area),
        ]

    def constrained(self, x: list[float]) -> list[float]:
        return [min(max(level, 0.0), self._height) for level in x]

    def _jet_speed(self, level: float) -> float:
        level = min(level, self._height)
        return level * math.sqrt(2 * GRAVITY / math.sqrt(level * level + _FILM * _FILM))

    def _rise(self, level: float, rate: float) -> float:
        return min(rate, 0.0) if level >= self._height else rate


class HeaterEquations(Equations):
    """Two heat balances, and a first-order lag from each heater to its sensor."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._ambient = parameters["ambient"]
        self._power1 = parameters["power1"]
        self._power2 = parameters["power2"]
        self._heat_capacity = parameters["heat_capacity"]
        self._area = parameters["area"]
        self._shared_area = parameters["shared_area"]
        self._heat_transfer = parameters["heat_transfer"]
        self._emissivity = parameters["emissivity"]
        self._sensor_lag = parameters["sensor_lag"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        sensor1, sensor2, heater1, heater2 = x
        across = self._shared_area * self._flux(heater1, heater2)
        heat1 = self._power1 * u[0] / 100 - self._area * self._flux(heater1, self._ambient)
        heat2 = self._power2 * u[1] / 100 - self._area * self._flux(heater2, self._ambient)
        return [
            (heater1 - sensor1) / self._sensor_lag,
            (heater2 - sensor2) / self._sensor_lag,
            (heat1 - across) / self._heat_capacity,
            (heat2 + across) / self._heat_capacity,
        ]

    def _flux(self, source: float, sink: float) -> float:
        """Convection and radiation, in W/m²."""
        hot, cold = source + _ZERO_CELSIUS, sink + _ZERO_CELSIUS
        radiated = _STEFAN_BOLTZMANN * (hot * hot + cold * cold) * (hot + cold)
        return (self._heat_transfer + self._emissivity * radiated) * (source - sink)


class MotorEquations(Equations):
    """The balance of torques on the shaft, and of voltages around the armature."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._resistance = parameters["resistance"]
        self._inductance = parameters["inductance"]
        self._motor_constant = parameters["motor_constant"]
        self._inertia = parameters["inertia"]
        self._damping = parameters["damping"]
        self._friction = parameters["friction"]
        # For a time, it gives the exact step of the motor without dry friction, on (x, u).
        self.linear_step: Callable[[float], list[list[float]]] | None = None
        self._steps: dict[float, list[list[float]]] = {}

    def solved(self, seconds: float, x: list[float], u: list[float]) -> list[float] | None:
        """While the shaft cannot come to a stop, dry friction is a constant braking torque."""
        speed, fastest = abs(x[0]), 2.0 * abs(x[0])
        current = max(abs(x[2]), (abs(u[0]) + self._motor_constant * fastest) / self._resistance)
        torque = self._motor_constant * current + self._damping * fastest
        slowest = speed - seconds * (torque + self._friction + abs(u[1])) / self._inertia
        if self.linear_step is None or (self._friction > 0.0 and not slowest > 20.0 * _CREEP):
            return None
        if seconds not in self._steps:
            self._steps[seconds] = self.linear_step(seconds)
        braking = u[1] + math.copysign(self._friction, x[0])
        return [
            row[0] * x[0] + row[1] * x[1] + row[2] * x[2] + row[3] * u[0] + row[4] * braking
            for row in self._steps[seconds]
        ]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        speed, _, current = x
        voltage, braking = u
        losses = self._damping * speed + self._friction * math.tanh(speed / _CREEP)
        induced = self._motor_constant * speed
        return [
            (self._motor_constant * current - losses - braking) / self._inertia,
            speed,
            (voltage - self._resistance * current - induced) / self._inductance,
        ]


class LevitatorEquations(Equations):
    """The magnet pulls with force_constant·current²/gap. The ball stops dead at either end."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._mass = parameters["mass"]
        self._force_constant = parameters["force_constant"]
        self._resistance = parameters["resistance"]
        self._inductance = parameters["inductance"]
        self._min_gap = parameters["min_gap"]
        self._max_gap = parameters["max_gap"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        gap, speed, current = x
        pull = self._force_constant * current * current / self._within_stops(gap)
        falling = GRAVITY - pull / self._mass
        return [
            0.0 if self._blocks(gap, speed) else speed,
            0.0 if self._blocks(gap, falling) and speed * falling >= 0 else falling,
            (u[0] - self._resistance * current) / self._inductance,
        ]

    def constrained(self, x: list[float]) -> list[float]:
        gap, speed, current = x
        return [self._within_stops(gap), 0.0 if self._blocks(gap, speed) else speed, current]

    def _within_stops(self, gap: float) -> float:
        return min(max(gap, self._min_gap), self._max_gap)

    def _blocks(self, gap: float, downward: float) -> bool:
        return gap >= self._max_gap if downward > 0 else gap <= self._min_gap


class PeltierEquations(Equations):
    """A heat balance, and a first-order lag to the sensor."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._ambient = parameters["ambient"]
        self._pumped_heat = parameters["pumped_heat"]
        self._joule_heat = parameters["joule_heat"]
        self._conductance = parameters["conductance"]
        self._heat_capacity = parameters["heat_capacity"]
        self._sensor_lag = parameters["sensor_lag"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        sensor, stage = x
        # The element's own resistance heats the stage whichever way the current flows.
        pumped = -self._pumped_heat if u[1] > 0.5 else self._pumped_heat
        lost = self._conductance * (stage - self._ambient)
        power = u[0] / 100 * (pumped + self._joule_heat) - lost
        return [(stage - sensor) / self._sensor_lag, power / self._heat_capacity]


class CryostatEquations(Equations):
    """A heat balance. As in a metal, the heat capacity grows with the temperature."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._base = parameters["base"]
        self._lowest_range = parameters["lowest_range"]
        self._conductance = parameters["conductance"]
        self._heat_capacity = parameters["heat_capacity"]
        self._sensor_lag = parameters["sensor_lag"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        sensor, stage = x
        decades = (u[1] - 0.5) // 1.0
        full = self._lowest_range * math.pow(10.0, decades) if decades >= 0.0 else 0.0
        power = u[0] / 100 * full - self._conductance * (stage - self._base)
        capacity = self._heat_capacity * max(stage, 0.1)
        return [(stage - sensor) / self._sensor_lag, power / capacity]


class CoilEquations(Equations):
    """A resistance and an inductance in series."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._resistance = parameters["resistance"]
        self._inductance = parameters["inductance"]
        self._field_per_ampere = parameters["field_per_ampere"]
        self._background = parameters["background"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        voltage = -u[0] if u[1] > 0.5 else u[0]
        return [(voltage - self._resistance * x[0]) / self._inductance]

    def outputs(self, x: list[float], u: list[float]) -> list[float]:
        return [self._background + self._field_per_ampere * x[0], abs(x[0])]


class MixerEquations(Equations):
    """A well-mixed volume, and a first-order lag to the sensor."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._volume = parameters["volume"]
        self._wet = parameters["wet"]
        self._dry = parameters["dry"]
        self._sensor_lag = parameters["sensor_lag"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        sensor, chamber = x
        per_minute = u[0] * (self._wet - chamber) + u[1] * (self._dry - chamber)
        return [(chamber - sensor) / self._sensor_lag, per_minute / (60 * self._volume)]

    def solved(self, seconds: float, x: list[float], u: list[float]) -> list[float] | None:
        """With the flows held, these are two linear lags in series."""
        sensor, chamber = x
        flushing, sensing = (u[0] + u[1]) / (60 * self._volume), 1 / self._sensor_lag
        if flushing < 0.0:
            return None
        rate = self.rates(0.0, x, u)[1]
        moved = rate * _decay_integral(flushing, seconds)
        slower = math.exp(-min(flushing, sensing) * seconds)
        unseen = rate * slower * _decay_integral(abs(sensing - flushing), seconds)
        lagging = (sensor - chamber) * math.exp(-sensing * seconds)
        return [chamber + moved - unseen + lagging, chamber + moved]


def _decay_integral(rate: float, seconds: float) -> float:
    """∫exp(−rate·t)dt from 0 to ``seconds``."""
    return -math.expm1(-rate * seconds) / rate if rate > 0.0 else seconds


class PendulumEquations(Equations):
    """The angle counts from upright, and rises as the tip leans toward a higher position."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self._length = parameters["length"]
        self._damping = parameters["damping"]

    def rates(self, t: float, x: list[float], u: list[float]) -> list[float]:
        tipping = (GRAVITY * math.sin(x[2]) - u[0] * math.cos(x[2])) / self._length
        return [x[1], u[0], x[3], tipping - self._damping * x[3]]
