"""PID tuning rules. Each gives its candidates, best first."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from looprig.analysis.model.sweep import on_circle
from looprig.design.pid.bounds import sensitivity_bound
from looprig.design.pid.process import Process
from looprig.design.pid.screen import pid_response
from looprig.design.problem import ControllerKeys, Problem, rounded
from looprig.design.screening import Screen
from looprig.design.specification import damping_for
from looprig.engine.commands import GAINS
from looprig.errors import InputError
from looprig.lti.arrays import Floats

# A closed loop is not asked to be faster than this many periods, however small its delay.
_QUICKEST_PERIODS = 2
_DAMPING = 0.7
# A damping ratio below this is rounding.
_UNDAMPED = 1e-6
# A derivative filter this much quicker than the loop leaves a design as it was meant.
_FILTER_SHARE = 20
_PHASE_MARGIN_DEG = 60.0
_OTHER_WAYS = "use --rule optimal or pole-matching, or the method place"


class UnsuitedError(InputError):
    """The rule is not made for this kind of plant."""

    def __init__(self, trouble: str) -> None:
        super().__init__(f"{trouble}, and this rule is not made for that; {_OTHER_WAYS}")
        self.trouble = trouble


@dataclass(frozen=True)
class Gains:
    kp: float
    ki: float
    kd: float = 0.0
    derivative_filter: float | None = None

    @classmethod
    def standard(cls, kp: float, ti: float, td: float = 0.0) -> "Gains":
        return cls(kp, kp / ti, kp * td)

    @classmethod
    def ideal(cls, kp: float, ki: float, kd: float, time: float) -> "Gains":
        """For a rule that assumes no filter, in a loop with the time constant ``time``."""
        longest = time / _FILTER_SHARE
        return cls(kp, ki, kd, longest if abs(kd) / 10 > abs(kp) * longest else None)

    def table(self, problem: Problem) -> ControllerKeys:
        """With every other key of the loop's present PID."""
        gains = {key: rounded(value) for key, value in asdict(self).items() if value is not None}
        kept = {key: v for key, v in problem.present_pid.as_written().items() if key not in GAINS}
        return {"type": "pid"} | gains | kept


def simc(problem: Problem, process: Process) -> Iterator[Gains]:
    """Skogestad's rule. By default the derivative cancels a second lag that exceeds the delay."""
    _require_stable(process, 2)
    derivative, order = problem.wanted.derivative, 2 - process.integrators
    if derivative is None:
        _, lags, delay = process.reduced(order)
        derivative = not order or process.resonant or lags[-1] > delay
    if not order and not derivative:
        raise InputError("a PI cannot hold a plant that integrates twice; use --terms pid")
    process = _with_derivative(problem, process) if derivative else process
    gain, lags, delay = process.reduced(order - (not derivative))
    for wanted in _closed_loop_times(problem, _quickest(problem, delay)):
        time = wanted + delay
        if process.resonant and derivative and not process.integrators:
            yield _cancelling(process, time)
            continue
        # In series form: (kc + ki/s)·(td·s + 1).
        if process.integrators:
            kc = 1 / (gain * time * (1 if order else 4 * time))
            ki = kc / (4 * time)
        else:
            kc, ki = lags[0] / (gain * time), max(1, lags[0] / (4 * time)) / (gain * time)
        td = 4 * time if not order else lags[-1] if derivative else 0.0
        yield Gains.ideal(kc + ki * td, ki, kc * td, time)


def lambda_rule(problem: Problem, process: Process) -> Iterator[Gains]:
    """The closed loop is a lag of λ: by default the plant's own, and at least three delays."""
    _require_stable(process, 1)
    derivative = problem.wanted.derivative
    if derivative is None:
        derivative = process.resonant and not process.integrators
    process = _with_derivative(problem, process) if derivative else process
    gain, lags, delay = process.reduced(1 + derivative - process.integrators)
    own = 0.0 if process.integrators or not process.lags else max(lags[0], abs(process.lags[0]))
    for wanted in _closed_loop_times(problem, max(own, 3 * _quickest(problem, delay))):
        if derivative and not process.integrators:
            yield _cancelling(process, wanted + delay)
        elif process.integrators:
            ki, ti, td = 1 / (gain * (wanted + delay) ** 2), 2 * wanted + delay, sum(lags)
            yield Gains.ideal(ki * (ti + td), ki, ki * ti * td, wanted)
        else:
            yield Gains(lags[0] / (gain * (wanted + delay)), 1 / (gain * (wanted + delay)))


def amigo(problem: Problem, process: Process) -> Iterator[Gains]:
    """Åström and Hägglund's rule, which aims at a peak sensitivity of 1.4."""
    _require_stable(process, 1)
    yield from _as_asked(
        problem, _amigo_pid(_with_derivative(problem, process)), _amigo_pi(process)
    )


def _amigo_pid(process: Process) -> Gains:
    gain, lags, delay = process.reduced(1 - process.integrators)
    if process.integrators:
        return Gains.standard(0.45 / (gain * delay), 8 * delay, delay / 2)
    (lag,) = lags
    return Gains.standard(
        (0.2 + 0.45 * lag / delay) / gain,
        (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag) * delay,
        0.5 * delay * lag / (0.3 * delay + lag),
    )


def _amigo_pi(process: Process) -> Gains:
    gain, lags, delay = process.reduced(1 - process.integrators)
    if process.integrators:
        return Gains.standard(0.35 / (gain * delay), 13.4 * delay)
    (lag,) = lags
    return Gains.standard(
        (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / gain,
        0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2),
    )


def ziegler_nichols(problem: Problem, process: Process) -> Iterator[Gains]:
    """From the gain and the period at which the sampled loop oscillates under P control."""
    _require_stable(process, 1)
    if any(abs(lag.real) < _UNDAMPED * abs(lag) for lag in process.lags):
        raise InputError(
            f"the plant oscillates undamped, so it has no ultimate gain; {_OTHER_WAYS}"
        )
    screen = Screen(problem.plant)
    values = process.direction * screen.plant[screen.on_circle]
    lags = np.maximum.accumulate(-np.unwrap(np.angle(values)))
    angle = float(np.interp(np.pi, lags, screen.angles))
    ultimate = process.direction / abs(problem.plant.response(np.array([1j * angle]))[0])
    cycle = 2 * math.pi / angle * problem.plant.period
    pid = Gains.standard(0.6 * ultimate, cycle / 2, cycle / 8)
    yield from _as_asked(problem, pid, Gains.standard(0.45 * ultimate, cycle / 1.2))


def pole_matching(problem: Problem, process: Process) -> Iterator[Gains]:
    """Match s² + 2ζω·s + ω² on the plant's two slowest poles, leaving out its zeros and delay."""
    wanted = problem.wanted
    zeta = wanted.damping or (
        _DAMPING if wanted.overshoot is None else damping_for(wanted.overshoot)
    )
    omega = wanted.frequency or (wanted.settling_time and 4 / (zeta * wanted.settling_time))
    if not omega:
        raise InputError("pole-matching needs --frequency, in rad/s, or --settling-time")
    factors = [[1, 0]] * process.integrators + [[lag, 1] for lag in process.lags]
    if not factors:
        raise InputError("the plant has no pole to move; use --rule simc")
    gain, pair = process.gain, np.array([1, 2 * zeta * omega, omega**2])
    if len(factors) == 1:
        a1, a0 = np.real(factors[0])
        yield Gains((a1 * pair[1] - a0) / gain, a1 * pair[2] / gain)
        return
    plant = np.convolve(factors[0], factors[1]).real
    # A PI leaves the third pole where it falls. The derivative is used if that is slower than ω.
    third = plant[1] / plant[0] - pair[1]
    if not (third < omega if wanted.derivative is None else wanted.derivative):
        _, _, kp, ki = plant[0] * np.convolve(pair, [1, third]) - np.append(plant, 0)
        yield Gains(kp / gain, ki / gain)
        return
    # The third pole goes to −ω. The derivative's filter brings a fourth, which is far quicker.
    lag = problem.present_pid.derivative_filter
    lag = 0.1 / omega if lag is None else lag
    closed = np.convolve(np.convolve(pair, [1, omega]), [lag, 1 + lag * (third - omega)])
    top = (plant[0] * closed - np.convolve(plant, [lag, 1, 0]))[2:] / gain
    kp = top[1] - top[2] * lag
    yield Gains(kp, top[2], top[0] - kp * lag, lag)


def margins(problem: Problem, process: Process) -> Iterator[Gains]:
    """The loop has a gain of 1 and the phase margin at the crossover: C = −exp(j·margin)/G.

    Without a crossover they are tried from the highest down, and a PI is preferred at each.
    """
    wanted, plant = problem.wanted, problem.plant
    margin = wanted.phase_margin or _PHASE_MARGIN_DEG
    if wanted.crossover and wanted.crossover * plant.period >= math.pi:
        raise InputError(
            f"--crossover must be below the Nyquist frequency of {math.pi / plant.period:.4g} rad/s"
        )
    screen = Screen(plant)
    angles = screen.angles[:100:-4]
    if wanted.crossover:
        angles = np.array([wanted.crossover * plant.period])
    needed = (
        -np.exp(1j * math.radians(margin)) / plant.response(on_circle(angles)) * process.direction
    )
    found = False
    for angle, value in zip(angles, needed, strict=True):
        for row in _rows_with(problem, float(angle), complex(value)):
            loops = screen.loops(process.direction * pid_response(problem, row[None], screen.s))
            peak = screen.sensitivity(loops)[0]
            if peak < (math.inf if wanted.crossover else sensitivity_bound(problem, "margins")):
                kp, ki, kd = process.direction * row[:3]
                found = True
                yield Gains(kp, ki / plant.period, kd * plant.period)
    if not found:
        kind = "PI" if wanted.derivative is False else "PID"
        where = f"at {wanted.crossover:.4g} rad/s" if wanted.crossover else "and is robust"
        lead = math.degrees(np.angle(needed[0]))
        remedy = (
            "raise" if -180 < lead <= -90 and _lag_at(screen, process, angles[0]) < 90 else "lower"
        )
        raise InputError(
            f"no {kind} that keeps the loop stable has a phase margin of {margin:g}° {where}; "
            f"{f'{remedy} --crossover, ' * bool(wanted.crossover)}change --phase-margin, "
            "or use --rule optimal"
        )


def _lag_at(screen: Screen, process: Process, angle: float) -> float:
    """The plant's phase lag, in degrees."""
    phases = np.unwrap(np.angle(process.direction * screen.plant))[screen.on_circle]
    return -math.degrees(np.interp(angle, screen.angles, phases))


def _rows_with(problem: Problem, angle: float, value: complex) -> Iterator[Floats]:
    """The PI, and the PID with ti = 4·td, whose response at this angle has this value."""
    # In radians at the crossover. A PI's integral must not be so slow that it is of no use.
    times = np.geomspace(1e-3, 40, 2000)
    kept = problem.present_pid.derivative_filter

    def rows(ti: Floats, derivative: bool) -> Floats:
        td = ti / 4 * derivative
        lag = td / 10 if kept is None else np.full_like(td, kept / problem.plant.period)
        return np.column_stack([np.ones_like(ti), 1 / ti, td, lag])

    asked = problem.wanted.derivative
    for derivative in (False, True) if asked is None else (asked,):
        longest = 10 if asked is None and not derivative else math.inf
        ti = times[times <= longest] / angle
        at = np.array([1j * angle])
        phases = np.angle(pid_response(problem, rows(ti, derivative), at)[:, 0])
        rising = slice(phases.argmax() + 1)
        if phases[0] <= np.angle(value) <= phases.max():
            row = rows(np.interp([np.angle(value)], phases[rising], ti[rising]), derivative)
            row[:, :3] *= abs(value / pid_response(problem, row, at))
            yield row[0]


def _with_derivative(problem: Problem, process: Process) -> Process:
    """The rules assume an ideal derivative, so what the loop's own one lags counts as delay."""
    table = problem.present_pid
    lag = table.derivative_filter or 0.0
    if table.derivative == "four-point":
        lag += problem.plant.period
    return replace(process, delay=process.delay + lag)


def _closed_loop_times(problem: Problem, usual: float) -> list[float]:
    """The one that is asked for, or the rule's own and then ever longer ones."""
    asked = problem.wanted.closed_loop_time
    return [asked] if asked else [usual * 1.25**step for step in range(16)]


def _quickest(problem: Problem, delay: float) -> float:
    return max(delay, _QUICKEST_PERIODS * problem.plant.model.hyperperiod)


def _cancelling(process: Process, time: float) -> Gains:
    """The PID's zeros cancel the two largest lags, which leaves the loop 1/(time·s)."""
    gain, (first, second), _ = process.reduced(2)
    turning = process.lags[0].imag ** 2 if process.resonant else 0.0
    ki = 1 / (gain * time)
    return Gains.ideal(ki * (first + second), ki, ki * (first * second + turning), time)


def _as_asked(problem: Problem, pid: Gains, pi: Gains) -> list[Gains]:
    return {None: [pid, pi], True: [pid], False: [pi]}[problem.wanted.derivative]


def _require_stable(process: Process, most_integrators: int) -> None:
    if process.unstable or process.integrators > most_integrators:
        trouble = "is unstable" if process.unstable else f"has {process.integrators} integrators"
        raise UnsuitedError(f"the plant {trouble}")
