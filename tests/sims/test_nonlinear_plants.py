from pathlib import Path

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import looprig
from looprig.rig.build.plants import linear_model
from looprig.rig.load import load_rig
from looprig_sims.plants.dc_motor import DcMotor
from looprig_sims.plants.equations import Equations
from looprig_sims.runge_kutta import RungeKutta
from tests.support.processes import cli
from tests.support.rigs import one_loop, pid, simulate, table, write_rig

PLANTS = """
import math

def lag(t, x, u, tau=2.0):
    return (u - x) / tau

def stiff(t, x, u):
    return [x[1] - x[0], 1e7 * (u[0] ** 3 - x[1])]

def van_der_pol(t, x, u, mu):
    return [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0] + u[0]]

def blow_up(t, x, u):
    return [x[0] ** 2]

def grow(t, x, u):
    return 50 * x

def drain(t, x, u):
    return [u[0] - math.sqrt(x[0])]

def clock(t, x, u):
    return [math.cos(t)]

def silent(t, x, u):
    pass

def short(x, u):
    return -x

def root(t, x, u):
    return [u[0] - float(x[0]) ** 0.5]

def rubs(t, x, u):
    return [-math.copysign(1, x[0])]

def quits(t, x, u):
    if x[0] < 0.5:
        raise SystemExit(0)
    return -x

class Mixer:
    typical = [0, 0]

    def __init__(self, coupling):
        self.coupling = coupling

    def derivatives(self, t, x, u):
        return [u[0] - x[0], u[1] - 2 * x[1] + self.coupling * x[0]]

    def outputs(self, x, u):
        return [x[0] * x[1], x[1] + u[0]]
"""


@pytest.fixture(autouse=True)
def user_file():
    Path("plants.py").write_text(PLANTS)


def user(name, **keys):
    return {"python": f"plants.py:{name}", **keys}


def open_loop(model, drives, outputs=("y",), period=0.1, **plant):
    """Each of `drives` is a constant input."""
    inputs = [f"u{position}" for position in range(len(drives))]
    parts = [table("", {"period": period}), *(f"[inputs.{name}]" for name in outputs)]
    parts += [table(f"[outputs.{u}]", {"initial": v}) for u, v in zip(inputs, drives, strict=True)]
    wiring = {"input": inputs, "output": list(outputs), "model": model}
    return "\n".join([*parts, table("[plants.p]", wiring | plant)])


def reference(derivatives, start, times):
    span = (0, times[-1])
    return solve_ivp(derivatives, span, start, "Radau", times, rtol=1e-10, atol=1e-12).y


def transfer_function(text):
    model = linear_model(load_rig(write_rig(text)), "p").matrices
    return control.ss(model.a, model.b, model.c, model.d)


@pytest.mark.parametrize("delay", [0, 0.3, 0.234])
def test_a_linear_ode_closes_the_loop_as_the_exact_model_does(delay):
    keys = {
        "plant": {"operating_point": {"input": 3, "output": 3}},
        "schedule": [(5, {"p.load": 2, "p.offset": -1})],
    }
    ode = user("lag", parameters={"tau": 1.5}, delay=delay)
    ours = simulate(one_loop(pid(2, ti=1), ode, **keys), 10)
    exact = simulate(one_loop(pid(2, ti=1), {"lags": [1.5], "delay": delay}, **keys), 10)
    assert ours["y"] == pytest.approx(exact["y"], abs=1e-6)


def test_time_constants_seven_decades_apart():
    run = simulate(open_loop(user("stiff", initial=[0, 0]), [2], period=0.5), 5)
    assert run["y"] == pytest.approx(8 * (1 - np.exp(-run["t"])), abs=1e-5)


def test_a_relaxation_oscillator_keeps_its_phase():
    model = user("van_der_pol", parameters={"mu": 30}, initial=[2, 0])
    run = simulate(open_loop(model, [0], period=1), 60)
    exact = reference(lambda t, x: [x[1], 30 * (1 - x[0] ** 2) * x[1] - x[0]], [2, 0], run["t"])
    assert run["y"].min() < -1.9
    assert run["y"] == pytest.approx(exact[0], abs=1e-4)


def test_the_equations_get_the_time():
    run = simulate(open_loop(user("clock", initial=0), []), 7)
    assert run["y"] == pytest.approx(np.sin(run["t"]), abs=1e-6)


def test_a_class_with_two_inputs_and_two_outputs():
    run = simulate(open_loop(user("Mixer", parameters={"coupling": 3}), [1, 2], ("a", "b")), 4)
    x = reference(lambda t, x: [1 - x[0], 2 - 2 * x[1] + 3 * x[0]], [0, 0], run["t"])
    assert run["a"] == pytest.approx(x[0] * x[1], abs=1e-6)
    assert run["b"][1:] == pytest.approx(x[1, 1:] + 1, abs=1e-6)


def test_it_starts_at_rest_whichever_half_of_the_operating_point_is_given():
    for point in ({"input": 3}, {"output": 9}):
        text = one_loop(None, user("drain"), mode="manual", plant={"operating_point": point})
        run = simulate(text, 5)
        assert run["y"] == pytest.approx(9, abs=1e-7)
        assert run["u"] == pytest.approx(3, abs=1e-7)
        assert transfer_function(text).poles() == pytest.approx([-1 / 6])


def test_linear_plants_chain_with_it():
    valve = table("[plants.valve]", {"input": "u", "output": "flow", "model": {"gain": 2}})
    text = one_loop(None, user("lag"), mode="manual", manual=1, plant={"input": "flow"}, more=valve)
    run = simulate(text, 3)
    # It sees the other plant's output from one tick to the next, as a sample.
    assert run["y"][1:] == pytest.approx(2 * (1 - np.exp(-run["t"][:-1] / 2)), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("blow_up", 1.05, r"the plant p diverged after t = 0.9 s, where x = \[19.09"),
        ("grow", 1, "the plant p diverged after t = 4.6 s"),
        ("drain", 1, r"the plant p failed after t = .*: ValueError: .*plants.py, line 20"),
        ("root", 1, r"diverged after t = (1.9|2) s.*max\(x, 0\)"),
        ("rubs", 0.55, "diverged after t = 0.5 s.*tanh"),
        ("quits", 1, "the plant p failed after t = 0.6 s.*SystemExit"),
        ("quits", 0, "plants.py:quits raised SystemExit"),
    ],
)
def test_a_plant_that_cannot_go_on_ends_the_run(name, start, message):
    with pytest.raises(looprig.LooprigError, match=message):
        simulate(open_loop(user(name, initial=start), [0]), 10)


def test_the_command_keeps_the_rows_before_a_divergence():
    rig = write_rig(open_loop(user("blow_up", initial=1.05), [0]))
    result = cli("sim", rig, "--for", 5, "--out", "run", status=1)
    assert result.stderr.startswith("the plant p diverged")
    assert len(looprig.read_run("run")) == 10


def test_the_levitator_has_the_textbook_transfer_function():
    text = open_loop({"builtin": "levitator"}, [0], operating_point={"output": 0.01})
    textbook = control.tf([-280.14], [1, 100, -981, -98100])
    for s in (0, 10j, 200j):
        assert transfer_function(text)(s) == pytest.approx(textbook(s), rel=1e-4)


def test_the_ball_falls_freely_stops_dead_and_can_be_lifted_again():
    model = {"builtin": "levitator", "initial": [0.01, 0, 0]}
    schedule = [(0.1, {"c.manual": 20})]
    run = simulate(one_loop(None, model, period=0.002, mode="manual", schedule=schedule), 0.3)
    fall = np.minimum(0.01 + 9.81 / 2 * run["t"] ** 2, 0.018)
    assert run["y"][:51] == pytest.approx(fall[:51], abs=1e-8)
    assert (run["y"].min(), run["y"][-1], run["y"].max()) == (0.002, 0.002, 0.018)


def test_a_pid_holds_the_ball():
    keys = {"period": 0.001, "setpoint": 0.011, "plant": {"operating_point": {"output": 0.01}}}
    run = simulate(one_loop(pid(-2000, ti=0.2, td=0.03), {"builtin": "levitator"}, **keys), 2)
    assert run["y"][-1] == pytest.approx(0.011, abs=1e-6)
    assert run["u"][-1] == pytest.approx(np.sqrt(0.05 * 9.81 * 0.011 / 1e-4), rel=1e-3)


def test_a_tank_drains_as_torricelli_says_and_stays_empty():
    model = {"builtin": "two-tanks", "initial": [0, 0.16]}
    run = simulate(open_loop(model, [0], ("lower", "upper"), period=1), 200)
    root = np.maximum(0.4 - 7e-6 / 28e-4 * np.sqrt(9.81 / 2) * run["t"], 0)
    assert run["upper"] == pytest.approx(root**2, abs=1e-6)
    assert min(run["upper"].min(), run["lower"].min()) >= 0
    assert run["lower"].max() > 0.03


def test_a_tank_overflows_and_what_spills_is_lost():
    model = {"builtin": "two-tanks", "parameters": {"lower_outlet": 14e-6}}
    run = simulate(open_loop(model, [100], ("lower", "upper"), period=2), 600)
    assert run["upper"].max() == run["upper"][-1] == 0.2
    assert run["lower"][-1] == pytest.approx(0.2 / 4, rel=1e-5)


@pytest.mark.parametrize(("voltage", "braking"), [(6, 0), (-6, 0), (6, 0.05), (0.19, 0)])
def test_the_motor_reaches_its_speed_or_stays_stuck(voltage, braking):
    outputs = ("speed", "angle", "current")
    run = simulate(open_loop({"builtin": "dc-motor"}, [voltage, braking], outputs, 0.05), 3)
    spare_torque = max(0, abs(0.05 * voltage / 2 - braking) - 5e-3)
    speed = np.sign(voltage) * spare_torque / (2e-5 + 0.05**2 / 2)
    assert run["speed"][-1] == pytest.approx(speed, abs=2e-3)
    assert run["current"][-1] == pytest.approx((voltage - 0.05 * speed) / 2, abs=1e-3)
    assert np.diff(run["angle"])[-1] == pytest.approx(0.05 * speed, abs=1e-3)


@pytest.mark.parametrize("point", [{}, {"input": 6}, {"output": 80}])
def test_the_motor_is_linearised_without_dry_friction_or_an_unmeasured_angle(point):
    system = transfer_function(open_loop({"builtin": "dc-motor"}, [0], operating_point=point))
    assert system.nstates == 2
    assert system.dcgain() == pytest.approx(0.05 / (2 * 2e-5 + 0.05**2))


def test_the_tclab_balances_its_heat_and_warms_its_neighbour():
    run = simulate(open_loop({"builtin": "tclab"}, [60, 0], ("T1", "T2"), period=10), 3000)
    kelvin = np.array([run["T1"][-1], run["T2"][-1]]) + 273.15
    lost = 1e-3 * (10 * (kelvin - 294.15) + 0.9 * 5.670374e-8 * (kelvin**4 - 294.15**4))
    assert (run["T1"][0], run["T2"][0]) == (21, 21)
    assert lost.sum() == pytest.approx(0.6, rel=1e-6)
    assert 24 < run["T2"][-1] < run["T1"][-1] - 20


@pytest.mark.parametrize(
    ("model", "plant", "message"),
    [
        ({"builtin": "tank"}, {}, "no built-in plant 'tank'; did you mean 'two-tanks'"),
        ({"builtin": "tclab", "python": "a.py:b"}, {}, "give either builtin"),
        ({"builtin": "tclab", "ambient": 3}, {}, r"goes in parameters = \{ ambient"),
        ({"builtin": "tclab", "parameters": {"ambiant": 3}}, {}, "did you mean 'ambient'"),
        ({"builtin": "tclab", "parameters": {"area": 0}}, {}, "area must be above 0"),
        ({"builtin": "tclab", "parameters": {"area": "1"}}, {}, "must be a finite number"),
        ({"builtin": "tclab", "initial": [1]}, {}, "it has 4 states"),
        ({"builtin": "two-tanks"}, {"input": ["u0", "u0"]}, "it has 1 inputs"),
        ({"builtin": "two-tanks"}, {"output": ["y", "a", "b"]}, "it has 2 outputs"),
        ({"builtin": "two-tanks"}, {"operating_point": {"output": 1}}, "no input was found"),
        (user("van_der_pol"), {}, "needs mu"),
        (user("stiff"), {}, "IndexError.*initial needs a value for each state"),
        (user("silent"), {}, "returns nothing"),
        (user("short"), {}, r"must take the arguments \(t, x, u\)"),
        (user("math"), {}, "must be a function"),
        (user("lags"), {}, "defines no lags; did you mean 'lag'"),
    ],
)
def test_mistakes_are_named(model, plant, message):
    with pytest.raises(looprig.RigError, match=f"plants.p.model: .*{message}"):
        load_rig(write_rig(open_loop(model, [0], **plant)))


def test_runge_kutta_has_its_order_keeps_its_step_and_gives_up_on_a_stiff_plant():
    class Oscillator(Equations):
        calls, stiffness = 0, 0.0

        def rates(self, t, x, u):
            self.calls += 1
            return [x[1], u[0] * np.cos(2 * t) - x[0] - self.stiffness * x[1]]

    oscillator = Oscillator({})
    stepper, x = RungeKutta(oscillator, [1e-11] * 2), [1.0, 0.0]
    for tick in range(1000):
        x = stepper.advance(0.02 * tick, 0.02, x, [3.0], 60)
    assert x[0] == pytest.approx(2 * np.cos(20) - np.cos(40), abs=1e-7)
    assert oscillator.calls < 7.2 * 1000
    oscillator.stiffness = 1e6
    assert stepper.advance(20.0, 0.02, x, [3.0], 60) is None


def test_the_motors_exact_steps_agree_with_scipy_through_a_reversal():
    text = one_loop(
        pid(0.1, ti=0.15),
        {"builtin": "dc-motor"},
        period=0.005,
        setpoint=100,
        schedule=[(0.5, {"c.setpoint": -60})],
    )
    run, rates, x = simulate(text, 1), DcMotor().derivatives, np.zeros(3)
    assert run["y"].max() > 50 > -30 > run["y"].min()
    for speed, volts in zip(run["y"], run["u"], strict=True):
        assert speed == pytest.approx(x[0], abs=1e-5)
        held = (np.array([volts, 0.0]),)
        x = solve_ivp(rates, (0, 0.005), x, "LSODA", args=held, rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("flows", [(100, 40), (0, 0), (500, 250), (90_000, 0), (-30, 10)])
def test_the_gas_mixers_exact_steps_agree_with_scipy(flows):
    """With 750 sccm in all, the chamber's lag equals the sensor's."""
    model = {"builtin": "gas-mixer", "initial": [70, 30]}
    run = simulate(open_loop(model, flows, ("sensor", "chamber"), period=2), 60)

    def balance(t, x):
        return [(x[1] - x[0]) / 8, (flows[0] * (95 - x[1]) + flows[1] * (2 - x[1])) / 6000]

    exact = reference(balance, [70, 30], run["t"])
    assert np.array([run["sensor"], run["chamber"]]) == pytest.approx(exact, abs=1e-6)
