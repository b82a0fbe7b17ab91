import control
import numpy as np
import pytest

import looprig
from looprig.cli.output.run import describe_summary
from looprig.log.summary import Summary
from looprig.log.words import number_text
from looprig.report.digest import Digest
from looprig.rig.load import load_rig
from tests.support.processes import cli
from tests.support.rigs import TEMPLATES, one_loop, pid, simulate, write_rig

PLANT = {"gain": 1, "lags": [5, 1]}


@pytest.mark.parametrize("setpoint", [3, -3])
def test_step_figures_agree_with_python_control(setpoint):
    run = simulate(one_loop(pid(3, ki=1.5), PLANT, setpoint=setpoint), 100)
    expected = control.step_info(run["y"] / setpoint, run["t"], yfinal=1)
    figures = run.info["figures"]["c"]
    assert figures["overshoot_percent"] == pytest.approx(expected["Overshoot"])
    assert figures["settling_time"] == pytest.approx(expected["SettlingTime"])
    assert figures["iae"] == pytest.approx(0.1 * abs(setpoint - run["y"]).sum())


def test_time_at_a_limit_and_a_loop_that_never_settles():
    run = simulate(one_loop(pid(3, ki=1.5), PLANT, u={"limits": [0, 2]}, setpoint=3), 100)
    figures = run.info["figures"]["c"]
    assert figures["time_at_limit"] == pytest.approx(0.1 * np.sum(run["u"] == 2))
    assert (figures["settling_time"], figures["overshoot_percent"]) == (None, 0)


def test_a_ramp_is_one_change_and_figures_do_not_depend_on_the_pieces():
    schedule = [(50, {"c.setpoint": 5}, 10)]
    run = simulate(one_loop(pid(3, ki=1.5), PLANT, schedule=schedule), 120)
    whole = run.info["figures"]["c"]
    assert whole.pop("last_step") == pytest.approx({"at": 50.1, "from": 1, "to": 5})
    summary = Summary(load_rig("rig.toml"))
    for rows in np.array_split(run.samples, 171):
        summary.add(rows)
    assert {key: summary.figures()["c"][key] for key in whole} == pytest.approx(whole)


def test_an_inner_loop_has_no_setpoint_changes_of_its_own():
    figures = looprig.simulate(TEMPLATES["cascade"], "10 min").info["figures"]
    assert figures["inner"]["last_step"] is None
    assert figures["outer"]["last_step"]["to"] == 55


def changes_of(run, pieces=1):
    summary = Summary(load_rig("rig.toml"))
    for rows in np.array_split(run.samples, pieces):
        summary.add(rows)
        summary.figures()
    return summary.loops[0].judged_steps()


MISSED = '[[faults]]\nkind = "missed-ticks"\nevery = 3\nfor = 0.2\n'
DROPOUTS = '[[faults]]\ntarget = "y"\nkind = "nan"\nevery = 3\nfor = 0.1\n'


@pytest.mark.parametrize("pieces", [1, 431])
@pytest.mark.parametrize(
    ("schedule", "keys", "expected"),
    [
        # Each change is (start, target, whether it is a ramp).
        ([(20, 9, 20), (40, 2, 30)], {}, [(1, 9, True), (9, 2, True)]),
        ([(20, 9, 20), (40, 12, 30)], {}, [(1, 9, True), (9, 12, True)]),
        ([(20, 9, 20), (40.1, 3)], {}, [(1, 9, True), (9, 3, False)]),
        ([(20, 5), (20.1, 9, 20)], {}, [(1, 5, False), (5, 9, True)]),
        ([(20, 9), (35, 0)], {"setpoint_rate": 0.3}, [(1, 5.5, True), (5.5, 0, True)]),
        ([(20, 9), (60, 8)], {"setpoint_rate": 0.3}, [(1, 9, True), (9, 8, True)]),
        ([(20.2, 9, 20.1)], {"loop_period": 0.5}, [(1, 9, True)]),
        ([(20, 9, 40)], {"more": MISSED}, [(1, 9, True)]),
        ([(20, 9, 40)], {"more": DROPOUTS}, [(1, 9, True)]),
    ],
)
def test_a_profile_is_split_at_its_corners(schedule, keys, expected, pieces):
    keys = dict(keys)
    slower = f"[loops.c]\nperiod = {keys.pop('loop_period', 0.1)}"
    entries = [(at, {"c.setpoint": value}, *over) for at, value, *over in schedule]
    text = one_loop(pid(2, ki=0.5), PLANT, schedule=entries, **keys).replace("[loops.c]", slower)
    found = changes_of(simulate(text, 100), pieces)[1:]
    assert [(round(c.start, 6), round(c.target, 6), c.is_ramp) for c in found] == expected


def test_a_ramp_is_judged_by_its_tracking_error():
    # A PI on a first-order plant of gain 1 trails a ramp by slope / ki.
    schedule = [(0, {"c.setpoint": 20}, 100), (100, {"c.setpoint": 10}, 200)]
    run = simulate(one_loop(pid(2, ki=1), {"lags": [2]}, setpoint=0, schedule=schedule), 250)
    up, down = changes_of(run)
    assert up.tracking_error == pytest.approx(0.2, rel=1e-3)
    assert down.tracking_error == abs(run["c.setpoint"] - run["y"])[run["t"] > 100.05].max()
    assert [(c.overshoot_percent, c.settling_time) for c in (up, down)] == [(None, None)] * 2
    summary = cli("sim", "rig.toml", "--for", 100).stdout
    assert "tracking error up to 0.2" in summary
    assert "overshoot" not in summary


def test_figures_use_what_the_controller_saw():
    speed = {"filters": [{"type": "difference", "b": [50, -50]}]}
    motor = {"gain": 20, "lags": [0.16], "integrators": 1}
    run = simulate(one_loop(pid(0.05, ti=0.16), motor, period=0.02, y=speed, setpoint=100), 5)
    figures = run.info["figures"]["c"]
    assert figures["overshoot_percent"] < 1
    # The integral of the error is the final output over ki.
    assert figures["iae"] == pytest.approx(5 * 0.16 / 0.05, rel=1e-3)


@pytest.mark.parametrize(("noise", "place"), [(5e-7, 1e-7), (0, 1e-7), (3e-9, 1e-9)])
def test_numbers_have_the_digits_that_show_the_error_and_the_noise(noise, place):
    plant = {"operating_point": {"input": 75, "output": 710.9625}, "noise": noise}
    model = {"gain": 2e-4, "lags": [0.005], "delay": 0.02}
    text = one_loop(pid(0, ki=40000), model, period=0.02, plant=plant, setpoint=710.96273)
    summary = Summary(load_rig(write_rig(text)))
    summary.add(simulate(text, 10).samples)
    assert summary.resolutions.powers_of_ten()["c.setpoint"] == place
    assert number_text(710.9627304, 1e-7) == "710.9627304"
    assert number_text(60.123456, 0.01) == "60.123"
    assert "710.9625" in (printed := cli("sim", "rig.toml", "--for", 5).stdout)
    assert "to 710.96273 at" in printed


def last_steps(text, duration=60, seeds=range(5)):
    return [simulate(text, duration, seed=n).info["figures"]["c"]["last_step"] for n in seeds]


AT_REST = {"operating_point": {"input": 0, "output": 20}}
NOISY = AT_REST | {"noise": 0.1}
LOAD = [(50, {"p.load": 1})]


@pytest.mark.parametrize(
    "keys",
    [
        {"plant": NOISY},
        {"plant": NOISY, "y": {"filters": [{"type": "exponential", "alpha": 0.02}]}},
        {"plant": NOISY, "setpoint_rate": 0.1},
        {
            "plant": NOISY,
            "setpoint_rate": 0.1,
            "schedule": [(30, {"c.mode": "manual"}), (31, {"c.mode": "auto"})],
        },
        {"plant": AT_REST, "y": {"range": [0, 99], "bits": 8}, "schedule": LOAD},
    ],
    ids=["noise", "filter", "rate", "return to auto", "converter"],
)
def test_a_loop_that_starts_at_its_setpoint_has_made_no_step(keys):
    assert not any(last_steps(one_loop(pid(1, ki=0.2), PLANT, setpoint=20, **keys)))


def test_a_step_is_kept_if_it_stands_out_of_the_noise_or_was_commanded():
    assert all(last_steps(one_loop(pid(1, ki=0.2), PLANT, plant=NOISY, setpoint=21)))
    small = [(50, {"c.setpoint": 20.05})]
    assert all(last_steps(one_loop(pid(1), PLANT, plant=NOISY, setpoint=20, schedule=small)))


@pytest.mark.parametrize(("kp", "delay"), [(1, 0), (1, 0.1), (0.5, 0), (0.9, 0.2)])
def test_ringing_is_not_taken_for_noise(kp, delay):
    text = one_loop(pid(kp), {"lags": [0.001], "delay": delay})
    assert last_steps(text, 20, [0]) == [{"at": 0, "from": 0, "to": 1}]


HELD_BACK = """
    [[sequences.s.steps]]
    set = { "c.setpoint" = 10 }
    rate = 0.5
    pause_while = "c.setpoint - y > 0.5"
    for = 20
    [[sequences.s.steps]]
    set = { "c.setpoint" = 20 }
    rate = 0.5
    pause_while = "c.setpoint - y > 0.5"
"""


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_ramp_that_is_held_back_or_paused_stays_one_change(noise):
    pause = [(10, {"s.state": "paused"}), (15, {"s.state": "running"})]
    keys = {"setpoint": 0, "plant": {"noise": noise}, "schedule": pause, "more": HELD_BACK}
    run = simulate(one_loop(pid(2, ki=0.5), PLANT, **keys), 200, out="run")
    assert np.count_nonzero(np.diff(np.diff(run["c.setpoint"]) > 0)) > 20
    (loop,) = Digest(run).summary.loops
    assert [(round(step.start), step.target) for step in loop.judged_steps()] == [(0, 10), (10, 20)]
    figures = run.info["figures"]["c"]
    assert (figures["last_step"]["from"], figures["last_step"]["to"]) == (10, 20)
    assert 0.5 < figures["tracking_error"] < 0.8
    assert "a ramp from 10 to 20" in "".join(describe_summary(run.info))
    halfway = looprig.simulate("rig.toml", 14).info["figures"]["c"]
    assert (halfway["overshoot_percent"], halfway["settling_time"]) == (None, None)


@pytest.mark.parametrize(
    ("u", "lost"),
    [
        ({"limits": [0, 100]}, 0),
        ({"limits": [-100, 100]}, 0),
        ({"range": [-100, 100], "bits": 12}, 0),
        ({"range": [0, 100], "time_proportion": {"cycle": 1}}, 2),
    ],
)
def test_an_output_that_its_permit_holds_safe_is_at_a_limit(u, lost):
    u = u | {"permit": "t < 40 or t >= 70"}
    run = simulate(one_loop(pid(1, ki=0.2), PLANT, u=u, setpoint=20), 100, out="run")
    assert run.info["figures"]["c"]["time_at_limit"] == pytest.approx(30 - lost, abs=0.1 + lost / 2)
    (loop,) = Digest(run).summary.loops
    assert loop.time_at_limit == pytest.approx(run.info["figures"]["c"]["time_at_limit"])
