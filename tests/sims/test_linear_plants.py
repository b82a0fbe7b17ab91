import numpy as np
import pytest
from scipy import signal

import looprig
from tests.support.rigs import one_loop, simulate, table


def step_response(model, period=1, duration=30, **keys):
    text = one_loop(None, model, period=period, mode="manual", manual=1, **keys)
    return simulate(text, duration)


def analog_step(num, den, times, delay=0):
    since = np.maximum(times - delay, 0)
    return np.array([signal.step((num, den), T=[0, t])[1][-1] if t else 0 for t in since])


@pytest.mark.parametrize("delay", [0, 3, 2.4, 0.3])
@pytest.mark.parametrize(
    ("model", "num", "den"),
    [
        ({"gain": 2, "lags": ["5 s"]}, [2], [5, 1]),
        ({"lags": [5, 3], "leads": [2]}, [2, 1], [15, 8, 1]),
        ({"lags": [4, 4, 4], "leads": ["-2 s"]}, [-2, 1], [64, 48, 12, 1]),
        ({"gain": 0.1, "integrators": 2, "lags": [1]}, [0.1], [1, 1, 0, 0]),
        ({"lags": [1e-6, 10]}, [1], [1e-5, 10 + 1e-6, 1]),
        ({"num": [25], "den": [1, 1, 25]}, [25], [1, 1, 25]),
        ({"A": [[0, 1], [-2, -1]], "B": [[0], [1]], "C": [[3, 0]], "D": [[0]]}, [3], [1, 1, 2]),
        ({"A": [[0, 1], [-2, -1]], "B": [0, 1], "C": [3, 0]}, [3], [1, 1, 2]),
    ],
)
def test_continuous_plants_are_exact_at_the_ticks(model, num, den, delay):
    run = step_response({**model, "delay": delay})
    assert run["y"] == pytest.approx(analog_step(num, den, run["t"], delay), abs=1e-9)


@pytest.mark.parametrize(("delay", "first"), [(0, 1), (1, 1), (3, 3), (2.5, 3)])
def test_a_pure_gain_shows_no_earlier_than_the_next_tick(delay, first):
    assert step_response({"gain": 2, "delay": delay}, duration=6)["y"].tolist() == [0] * first + [
        2
    ] * (6 - first)


def test_discrete_plants_run_at_their_own_period():
    b, a = [0, 0, -0.3225, 0.5712], [1, -0.9744, 0.2231]
    expected = signal.lfilter(b, a, np.ones(10))
    assert step_response({"b": b, "a": a}, duration=10)["y"] == pytest.approx(expected)
    assert step_response({"b": b, "a": a, "period": 3})["y"] == pytest.approx(
        np.repeat(expected, 3)
    )


def plants(**tables):
    head = "period = 1\n[inputs.y]\n[outputs.u]\ninitial = 1\n"
    return head + "".join(table(f"[plants.{name}]", keys) for name, keys in tables.items())


@pytest.mark.parametrize("link", ["flow", "valve"])
def test_a_chain_is_exact_between_the_ticks(link):
    text = plants(
        tank={"input": link, "output": "y", "model": {"gain": 3, "lags": [4], "delay": 1.3}},
        valve={"input": "u", "output": "flow", "model": {"lags": [0.5], "delay": 0.4}},
    )
    run = simulate(text, 20)
    assert run["y"] == pytest.approx(analog_step([3], [2, 4.5, 1], run["t"], 1.7), abs=1e-12)


def test_a_chain_through_a_discrete_plant_and_operating_points():
    first = {
        "input": "u",
        "output": "flow",
        "model": {"b": [0, 2]},
        "operating_point": {"output": 10},
    }
    second = {
        "input": "flow",
        "output": "y",
        "model": {"lags": [4]},
        "operating_point": {"input": 10, "output": 5},
    }
    run = simulate(plants(first=first, second=second), 20)
    assert run["y"] == pytest.approx(5 + analog_step([2], [4, 1], run["t"], 1))


def test_disturbance_paths_add_up_with_loads_and_offsets():
    text = plants(
        main={
            "input": "u",
            "output": "y",
            "model": {"lags": [2]},
            "operating_point": {"output": 20},
        },
        draught={"output": "y", "model": {"gain": -1, "lags": [5]}},
    )
    text += table("[[schedule]]", {"at": 4, "set": {"draught.load": 3, "main.load": 1}})
    text += table("[[schedule]]", {"at": 9, "set": {"main.offset": 0.5}})
    run = simulate(text, 20)
    t = run["t"]
    paths = (
        analog_step([1], [2, 1], t)
        + analog_step([1], [2, 1], t, 4)
        - analog_step([3], [5, 1], t, 4)
    )
    assert run["y"] == pytest.approx(20 + paths + 0.5 * (t >= 9))


def test_several_inputs_and_outputs():
    a, b, c = [[-1, 0.5], [0.2, -2]], [[1, 0], [1, 3]], [[1, 0], [1, 1]]
    text = plants(p={"input": ["u", "v"], "output": ["y", "z"], "model": {"A": a, "B": b, "C": c}})
    run = simulate(text + "[inputs.z]\n[outputs.v]\ninitial = -2", 10)
    expected = signal.lsim((a, b, c, np.zeros((2, 2))), np.tile([1, -2], (10, 1)), run["t"])[1]
    assert np.column_stack([run["y"], run["z"]]) == pytest.approx(expected)


def test_noise_has_its_deviation_and_follows_the_seed():
    text = one_loop(None, {"gain": 0}, mode="manual", plant={"noise": 0.3})
    first = simulate(text, 1000)["y"]
    assert first.std() == pytest.approx(0.3, rel=0.03)
    assert simulate(text, 1000, seed=0)["y"].tobytes() == first.tobytes()
    assert (
        simulate("seed = 7" + text, 1000)["y"].tobytes()
        == simulate(text, 1000, seed=7)["y"].tobytes()
    )
    assert abs(np.corrcoef(first, simulate(text, 1000, seed=7)["y"])[0, 1]) < 0.05


def test_bits_quantise_and_saturate_as_a_converter_does():
    run = step_response({"integrators": 1}, y={"range": [0, 15], "bits": 2})
    assert run["y"][[2, 3, 7, 8, 29]].tolist() == [0, 5, 5, 10, 15]


def test_an_input_without_a_plant_cannot_be_simulated():
    with pytest.raises(looprig.RigError, match=r'inputs\.y: no plant gives it.*output = "y"'):
        simulate("period = 1\n[inputs.y]", 5)
