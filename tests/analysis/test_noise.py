"""The noise that ``check`` reports is what a simulation shows."""

import control
import numpy as np
import pytest

from looprig.rig.columns import driven_column
from looprig.rig.edit import edit_text
from tests.analysis.test_against_engine import RIGS
from tests.support.designs import analyse, rig_of
from tests.support.processes import cli, cli_json
from tests.support.rigs import one_loop, pid, simulate, write_rig

DISTURBED = """
    [inputs.w]
    [plants.weather]
    output = "w"
    model = { lags = [5] }
"""
CHOSEN = (
    "every PID option",
    "fractional hold",
    "fast filters",
    "slow background",
    "odd rates",
    "two-rate cascade",
    "coupled at two rates",
)
CASES = {name: RIGS[name] for name in CHOSEN} | {
    "feedforward from outside": one_loop(
        pid(1, ti=3), {"lags": [3]}, feedforward={"input": "w", "lead": 0.2}, more=DISTURBED
    )
}


def with_noise(text):
    plants = rig_of(text).plants
    return edit_text(text, {("plants", p, "noise"): 0.1 * (1 + n) for n, p in enumerate(plants)})


@pytest.mark.parametrize("case", CASES)
def test_output_noise_is_that_of_a_simulation(case):
    text = with_noise(CASES[case])
    rig = rig_of(text)
    run = simulate(text, 25_000 * rig.period)
    for name in rig.loops:
        simulated = np.std(run[driven_column(rig, name)][3000:])
        assert analyse(text, name).output_noise == pytest.approx(simulated, rel=0.08)


@pytest.mark.parametrize(("kp", "delay"), [(0.5, 1), (1.09, 1), (0.2, 40)])
def test_output_noise_is_the_h2_norm_also_near_instability(kp, delay):
    b, a = [0] * delay + [0.5, 0.9], [1, -0.5]
    text = one_loop(pid(kp), {"b": b, "a": a}, plant={"noise": 2})
    plant = control.tf(b, np.pad(a, (0, delay)), True)
    expected = 2 * control.norm(control.feedback(kp, control.ss(plant)), 2, method="scipy")
    assert analyse(text).output_noise == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("noise", "warned"), [(0, False), (0.01, False), (0.1, True)])
def test_check_warns_of_large_noise(noise, warned):
    plant, limits = {"noise": noise}, {"limits": [0, 100]}
    rig = write_rig(one_loop(pid(10, ti=90, td=9), {"lags": [99, 20]}, plant=plant, u=limits))
    loop = cli_json("check", rig)["loops"]["c"]
    assert (loop["output_noise"] > 5) == warned
    assert any("noise moves u" in warning for warning in loop["warnings"]) == warned
    assert ("standard deviation" in cli("check", rig).stdout) == bool(noise)


def test_quantisation_counts_as_noise_of_a_twelfth_of_a_code_squared():
    law, model = pid(2, ti=9), {"lags": [9]}
    quantised = analyse(one_loop(law, model, y={"range": [0, 255], "bits": 8}))
    noisy = analyse(one_loop(law, model, plant={"noise": 12**-0.5}))
    assert quantised.output_noise == pytest.approx(noisy.output_noise)
    assert quantised.output_noise > 0.5


@pytest.mark.parametrize(("noise", "bits", "hunts"), [(0.08, 8, True), (0.23, 12, False)])
def test_a_coarse_sensor_with_little_noise_gets_a_warning_that_the_simulation_bears_out(
    noise, bits, hunts
):
    sensor = {"range": [0, 200], "bits": bits, "filters": [{"type": "exponential", "tau": 5.13}]}
    text = one_loop(
        pid(14.9, ki=0.142, kd=226, derivative_filter=5.13),
        {"gain": 1.2, "lags": [600, 25], "delay": 6},
        period=1,
        y=sensor,
        u={"range": [0, 100]},
        plant={"operating_point": {"input": 0, "output": 21}, "noise": noise},
        setpoint=60,
    )
    said = " ".join(cli("check", write_rig(text)).stdout.split())
    assert ("hunt between two readings" in said) == hunts
    assert ("by about 6 % of its span" in said) == hunts
    assert simulate(text, 6000)["u"][2000:].std() == pytest.approx(6 if hunts else 3, rel=0.2)
