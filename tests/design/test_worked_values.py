"""Designs whose numbers are known from the textbooks."""

import numpy as np
import pytest

from looprig import design, lti
from tests.support.designs import LEVITATOR, MOTOR, SERVO, analyse, designed, rig_of
from tests.support.rigs import one_loop, pid, simulate


def roots_of(controller, key):
    return np.sort(np.roots(controller[key]).real)[::-1]


def test_the_servo_before_and_after_the_textbook_lead():
    assert analyse(one_loop(pid(2), SERVO, period=0.2)).margins.phase_margin_deg == pytest.approx(
        31.57, abs=0.005
    )
    lead = {"type": "difference", "b": [2.379797, -1.938685], "a": [1, -0.558888]}
    margins = analyse(one_loop(lead, SERVO | {"num": [2]}, period=0.2)).margins
    assert margins.phase_margin_deg == pytest.approx(48.94, abs=0.005)
    assert margins.gain_margin_db == pytest.approx(14.41, abs=0.005)


def test_the_lead_is_iterated_until_its_specification_holds():
    result, _ = designed(SERVO, 0.2, "lead", kv=2, phase_margin=50, gain_margin=10)
    assert 50 <= result.analysis.margins.phase_margin_deg < 51
    assert result.analysis.margins.gain_margin_db >= 10
    assert sum(result.controller["b"]) / sum(result.controller["a"]) == pytest.approx(2)
    assert result.analysis.steady_state_errors["ramp"] == pytest.approx(1 / 2, rel=1e-6)


def test_the_car_by_matching_coefficients():
    car, omega = {"num": [1], "den": [1000, 100]}, np.sqrt(0.67)
    result, _ = designed(
        car, 0.1, "pid", rule="pole-matching", frequency=omega, damping=0.575 / omega
    )
    assert result.controller == {"type": "pid", "kp": 1050, "ki": 670, "kd": 0}


@pytest.mark.parametrize("digits", [17, 7])
def test_direct_synthesis_for_the_motor(digits):
    wanted = lti.discretise(lti.TransferFunction([1.322], [1, 2.024, 1.322]), 0.02, "matched")
    b, a = wanted.b.round(digits + 3), wanted.a.round(digits)
    controller = designed(MOTOR, 0.02, "direct", gcl_b=b, gcl_a=a)[0].controller
    assert controller["b"][0] == pytest.approx(1.392723, rel=1e-6 if digits > 7 else 2e-4)
    assert roots_of(controller, "b") == pytest.approx([0.980199, 0.818731, -1], abs=1e-6)
    assert roots_of(controller, "a") == pytest.approx([1, 0.960069, -0.929306], abs=1e-6)


def test_direct_synthesis_for_the_delayed_process():
    process = {"lags": [10], "delay": 5}
    result, text = designed(process, 1, "direct", gcl_b=[0] * 6 + [0.5], gcl_a=[1, -0.5])
    assert result.controller["b"] == pytest.approx(5.254166 * np.array([1, -0.904837]), rel=1e-6)
    assert result.controller["a"] == pytest.approx([1, -0.5, 0, 0, 0, 0, -0.5], abs=1e-14)
    assert simulate(text, 9)["y"] == pytest.approx([0] * 6 + [0.5, 0.75, 0.875])


def test_deadbeat_for_a_delayed_integrator():
    controller = designed({"b": [0, 0, 1], "a": [1, -1]}, 1, "deadbeat")[0].controller
    assert (controller["b"], controller["a"]) == ([1], [1, 1])


def test_deadbeat_for_the_motor_is_exact_only_at_the_samples():
    result, text = designed(MOTOR, 0.02, "deadbeat")
    run = simulate(text, 1)
    assert result.controller["b"][0] == pytest.approx(5375.053, abs=5e-4)
    assert run["y"][1:] == pytest.approx(1)
    assert result.analysis.step.peak == pytest.approx(1.4648, abs=5e-5)
    assert abs(run["u"]).max() == pytest.approx(9289, abs=0.5)
    assert abs(result.analysis.step.demand).max() == pytest.approx(9289, abs=0.5)


def test_deadbeat_for_the_slowly_sampled_motor():
    result, _ = designed(MOTOR, 0.1, "deadbeat")
    assert result.controller["b"][0] == pytest.approx(281.6855, abs=5e-5)
    assert roots_of(result.controller, "b") == pytest.approx([0.904837, 0.367879], abs=1e-6)
    assert roots_of(result.controller, "a") == pytest.approx([1, -0.694457], abs=1e-6)
    assert result.analysis.step.peak == pytest.approx(1.3508, abs=5e-5)


def test_ripple_free_for_the_servo():
    controller = designed(SERVO, 0.1, "ripple-free")[0].controller
    assert controller["b"] == pytest.approx([105.08332, -95.08332], abs=5e-6)
    assert controller["a"] == pytest.approx([1, 0.491668], abs=5e-7)


def test_ripple_free_for_the_motor():
    result, text = designed(MOTOR, 0.1, "ripple-free")
    assert result.controller["b"] == pytest.approx([166.23936, -211.57564, 55.33628], abs=5e-6)
    assert result.controller["a"] == pytest.approx([1, -0.590159, -0.409841], abs=5e-7)
    assert simulate(text, 0.5)["u"] == pytest.approx([166.239, -45.336, 10, 10, 10], abs=5e-4)
    assert result.analysis.step.peak == pytest.approx(1, abs=1e-12)


def test_pole_placement_for_the_levitator():
    poles = np.roots([1, -1.8, 0.819])
    controller = designed(LEVITATOR, 0.01, "place", poles=poles)[0].controller
    assert controller["r"] == pytest.approx([-3.720841e-5, 1.046442e-5, 3.664415e-6], rel=1e-6)
    assert controller["s"] == pytest.approx([0.0523120, -0.0574897, 0.0140696], abs=5e-8)
    assert controller["t"] == pytest.approx(
        0.00476468 * np.array([1, -1.0989764, 0.2689555]), rel=1e-6
    )
    assert np.polyval(controller["r"], 0.484504) == pytest.approx(0, abs=1e-10)


def test_the_library_designs_the_same_from_a_transfer_function():
    motor = lti.discretise(lti.TransferFunction(**MOTOR), 0.1)
    assert design.deadbeat(motor).gain == pytest.approx(281.6855, abs=5e-5)
    assert design.ripple_free(motor.to_control()).a == pytest.approx(
        [1, -0.590159, -0.409841], abs=5e-7
    )
    levitator = lti.discretise(lti.TransferFunction(**LEVITATOR), 0.01).to_scipy()
    assert design.place(levitator, np.roots([1, -1.8, 0.819])).s[0] == pytest.approx(
        0.0523120, abs=5e-8
    )


@pytest.mark.parametrize("gain", [-0.5, 0.1, 3, 19])
def test_a_gain_on_a_held_lag(gain):
    loop, a = analyse(one_loop(pid(gain), {"lags": [1]})), np.exp(-0.1)
    ends = sorted(gain * end for end in loop.margins.gain_range)
    assert ends == pytest.approx([-1, (1 + a) / (1 - a)])
    assert loop.step.final == pytest.approx(gain / (1 + gain))
    assert loop.steady_state_errors == pytest.approx(
        {"step": 1 / (1 + gain), "ramp": np.inf, "load": -1 / (1 + gain)}
    )


def test_the_numerator_of_a_pid():
    kp, ki, kd, period = 2, 0.7, 0.3, 0.1
    rig = rig_of(one_loop(pid(kp, ki=ki, kd=kd, derivative_filter=0), MOTOR))
    equation = rig.loops["c"].controller.feedback_equation(period)
    assert equation.b == pytest.approx(
        [kp + ki * period + kd / period, -(kp + 2 * kd / period), kd / period]
    )
    assert equation.a == pytest.approx([1, -1])
