from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from looprig import InputError
from looprig.identify import Record, fit_model
from tests.support.experiments import assert_model, experiment, prbs, step

PRBS = prbs(600, 8)
PLANTS = {
    "fopdt": ([2], [15, 1], {"gain": 2, "lags": [15]}),
    "sopdt": ([-2], [120, 26, 1], {"gain": -2, "lags": [20, 6]}),
    "sopdt resonant": ([2], [16, 0.8, 1], {"num": [2], "den": [16, 0.8, 1]}),
    "integrating": ([0.1], [1, 0], {"gain": 0.1, "integrators": 1}),
    "integrating lagged": ([0.1], [8, 1, 0], {"gain": 0.1, "integrators": 1, "lags": [8]}),
}


@pytest.mark.parametrize(("noise", "rel"), [(0, 1e-4), (0.02, 0.02)])
@pytest.mark.parametrize("name", PLANTS)
def test_auto_finds_the_form_and_its_parameters(name, noise, rel):
    num, den, model = PLANTS[name]
    found = fit_model(experiment(num, den, PRBS, delay=7.25, noise=noise))
    assert (found.kind, found.start, found.warnings) == (name.split()[0], "rest", ())
    assert_model(found, {**model, "delay": 7.25}, rel)
    assert found.operating_point == pytest.approx({"input": 30, "output": 20}, abs=0.02)
    assert found.noise == pytest.approx(noise, rel=0.1, abs=1e-4)


def test_the_fit_is_that_of_the_printed_model_on_a_free_run():
    record = experiment([2], [120, 26, 1], PRBS, noise=0.05)
    found = fit_model(record, "fopdt")
    model, rest = found.model, found.operating_point
    fine = np.arange(0, 600, 0.05)
    lag = signal.lsim(
        ([model["gain"]], [*model["lags"], 1]), np.repeat(PRBS, 20), fine, interp=False
    )
    y = rest["output"] + np.interp(record.t - model["delay"], fine, lag[1])
    assert found.simulated == pytest.approx(y, abs=1e-4)
    error = np.linalg.norm(record.y - y) / np.linalg.norm(record.y - record.y.mean())
    assert found.fit_percent == pytest.approx(100 * (1 - error), abs=0.001)


def test_repeated_lags_and_no_delay():
    found = fit_model(experiment([1], [100, 20, 1], step(200)), "sopdt")
    assert found.fit_percent > 99.99
    assert found.model["delay"] == pytest.approx(0, abs=1e-3)
    assert found.model.get("lags", [10, 10]) == pytest.approx([10, 10], rel=0.01)


@pytest.mark.parametrize(("period", "size"), [(1e-6, 1e-9), (3600, 1e9)])
def test_scales_do_not_matter(period, size):
    base = experiment([2], [15, 1], PRBS, delay=3.5)
    found = fit_model(Record(1e4 * period + base.t * period, base.u, (base.y + 1e4) * size))
    assert_model(found, {"gain": 2 * size, "lags": [15 * period], "delay": 3.5 * period}, 1e-4)


def test_a_delay_of_many_bits_is_found():
    found = fit_model(experiment([1], [3, 1], prbs(800, 2), delay=131.5, noise=0.05), "fopdt")
    assert found.model["delay"] == pytest.approx(131.5, abs=0.1)


def test_uneven_times_and_bad_samples():
    whole = experiment([2], [15, 1], PRBS, delay=3.25)
    chance = np.random.default_rng(1).random(600)
    kept = (chance < 0.4) | (np.diff(PRBS, prepend=1) != 0)
    y = np.where(chance < 0.1, np.nan, whole.y)
    found = fit_model(Record(whole.t[kept], whole.u[kept], y[kept]))
    assert_model(found, {"gain": 2, "lags": [15], "delay": 3.25}, 1e-4)


@pytest.mark.parametrize("name", ["fopdt", "sopdt", "integrating"])
def test_a_record_that_begins_in_a_transient_gets_a_free_start(name):
    num, den, model = PLANTS[name]
    u = np.concatenate([np.full(100, 2.0), PRBS + 0.5])
    whole = experiment(num, den, u, delay=2.5, noise=0.01)
    found = fit_model(Record(whole.t[103:], whole.u[103:], whole.y[103:]))
    assert found.start == "free"
    assert_model(found, {**model, "delay": 2.5}, 0.02)
    point = found.operating_point
    if name == "integrating":
        assert point["input"] == pytest.approx(30, abs=0.01)
    else:
        assert point["output"] == pytest.approx(
            20 + model["gain"] * (point["input"] - 30), abs=0.01
        )


def test_samples_that_answer_an_unknown_past_are_left_out():
    whole = experiment([2], [10, 1], prbs(900, 5), delay=40, noise=0.01)
    found = fit_model(whole.between(200, None))
    assert_model(found, {"gain": 2, "lags": [10], "delay": 40}, 0.01)
    assert "respond to an earlier input" in found.record.notes[-1]


def test_a_step_before_the_first_row_needs_the_earlier_input():
    record = experiment([2], [30, 1], step(200, at=0), delay=4, noise=0.02)
    with pytest.raises(InputError, match=r"never moves.*--input-before"):
        fit_model(record)
    found = fit_model(replace(record, input_before=30))
    assert (found.start, found.model["gain"]) == ("rest", pytest.approx(2, rel=0.02))


def test_a_free_state_does_not_replace_the_response_to_an_early_step():
    record = experiment([2], np.poly([-1 / 60, -1 / 9, -1 / 5]) * 2700, step(400, 5), noise=0.002)
    found = fit_model(record, "fopdt")
    assert found.model["gain"] == pytest.approx(2, rel=0.05)


def test_a_free_state_does_not_stand_in_for_a_nonlinear_gain():
    u = np.repeat([0.0, 1, 0.3, 1, 0.3, 1], [20, 80, 80, 80, 80, 80])
    record = replace(experiment([2], [40, 1], np.sqrt(u), noise=0.002), u=u)
    assert fit_model(record, "fopdt").start == "rest"


def test_a_span_leaves_the_rest_out():
    record = experiment([2], [15, 1], PRBS)
    spoilt = replace(record, y=record.y + 5 * ((record.t < 100) | (record.t > 400)))
    assert fit_model(spoilt.between(100, 400), "fopdt").fit_percent > 99.99
    with pytest.raises(InputError, match="lasts 599 s"):
        record.between(700, None)


@pytest.mark.parametrize("colour", [0, 0.8])
def test_standard_errors_match_the_scatter(colour):
    clean = experiment([2], [15, 1], PRBS, delay=3.5)
    scores = []
    for seed in range(15):
        noise = signal.lfilter([0.05], [1, -colour], np.random.default_rng(seed).normal(size=600))
        found = fit_model(replace(clean, y=clean.y + noise), "fopdt", start="rest").parameters
        truth = {"gain": 2, "lag": 15, "delay": 3.5, "offset": 20}
        scores += [(found[name].value - truth[name]) / found[name].std for name in truth]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_validation_sees_a_plant_that_changed():
    record = experiment([2], [15, 1], PRBS, noise=0.01)
    assert fit_model(record, "fopdt").validation.fit_percent > 98
    changed = replace(record, y=np.where(record.t < 400, record.y, 20 + (record.y - 20) / 2))
    assert fit_model(changed, "fopdt", start="rest").validation.fit_percent < 20
    assert fit_model(experiment([2], [15, 1], step(200)), "fopdt").validation is None


B, A = [0, 0, 0, 0.5, -0.3], [1, -1.5, 0.7]


@pytest.mark.parametrize("orders", [None, (2, 2, 3)])
@pytest.mark.parametrize(("model", "noise_filter"), [("arx", A), ("oe", [1])])
def test_discrete_models(model, noise_filter, orders):
    u = prbs(800, 2)
    noise = signal.lfilter([0.02], noise_filter, np.random.default_rng(0).normal(size=800))
    record = Record(0.1 * np.arange(800), u + 3, signal.lfilter(B, A, u) + noise + 7)
    found = fit_model(record, model, orders=orders)
    assert_model(found, {"b": B, "a": A, "period": 0.1}, 0.01)
    assert found.operating_point == pytest.approx({"input": 3, "output": 7}, abs=0.02)
    assert abs(found.parameters["gain"].value - 1) < 4 * found.parameters["gain"].std < 0.06


@pytest.mark.parametrize("model", ["arx", "oe"])
def test_discrete_models_cope_with_missing_rows_and_a_step_at_the_start(model):
    whole = experiment([2], [15, 1], step(150, at=0), delay=2.5)
    kept = np.arange(150) % 23 != 22
    found = fit_model(Record(whole.t[kept], whole.u[kept], whole.y[kept], 30), model)
    assert found.fit_percent > 99.9
    assert sum(found.model["b"]) / sum(found.model["a"]) == pytest.approx(2, rel=1e-3)


def test_auto_takes_an_output_error_model_for_a_resonance_behind_a_lag():
    found = fit_model(experiment([150, 4, 1], np.convolve([9, 0.6, 1], [40, 1]), PRBS, noise=0.02))
    assert (found.kind, found.parameters["gain"].value) == ("oe", pytest.approx(1, rel=0.02))


def test_auto_spends_no_poles_on_a_drift():
    record = experiment(
        [2], [40, 1], np.repeat([0.0, 1, 0, 1, 0], [20, 250, 100, 40, 40]), noise=0.005
    )
    drift = 0.3 * np.sin(record.t / 70) + 0.03 * np.sin(record.t / 9)
    assert fit_model(replace(record, y=record.y + drift)).kind != "oe"


@pytest.mark.parametrize(("lag", "bit"), [(4, 3), (1500, 1000)])
def test_a_long_record_of_a_quick_or_a_slow_plant(lag, bit):
    found = fit_model(experiment([2], [lag, 1], prbs(30_000, bit), delay=lag / 2, noise=0.2))
    assert_model(found, {"gain": 2, "lags": [lag], "delay": lag / 2}, 0.02)


def warnings_of(record, model="auto"):
    return " | ".join(fit_model(record, model).warnings)


@pytest.mark.parametrize("model", ["auto", "fopdt"])
@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_a_short_record_is_warned_of(model, noise):
    assert "shorter than" in warnings_of(experiment([2], [900, 1], step(200), noise=noise), model)


@pytest.mark.parametrize(("u", "noise"), [(step(300), 0), (-step(300), 0.01), (PRBS, 0.01)])
def test_a_saturated_sensor_is_warned_of_but_a_settled_one_is_not(u, noise):
    record = experiment([2], [15, 1], u, delay=3, noise=noise)
    assert "saturated" in warnings_of(replace(record, y=record.y.clip(18.7, 21.3)))
    assert warnings_of(replace(record, y=record.y.round(1))) == ""


def test_a_wild_sample_is_pointed_out():
    record = experiment([2], [15, 1], PRBS, noise=0.01)
    record.y[77] = -999
    assert "-999 at 77 s" in warnings_of(record, "fopdt")


@pytest.mark.parametrize("model", ["auto", "arx", "oe"])
def test_noise_alone_gives_no_confident_model(model):
    assert "fit is poor" in warnings_of(experiment([1e-9], [15, 1], PRBS[:200], noise=1), model)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": np.ones(600)}, {}, "output y never moves"),
        ({"y": np.full(600, np.nan)}, {}, "only 0 good samples"),
        ({"u": step(600, at=598)}, {}, "at the very end"),
        ({}, {"model": "fodpt"}, "no model 'fodpt'; did you mean 'fopdt'"),
        ({}, {"orders": (1, 1, 1)}, "needs --model arx"),
        ({}, {"model": "arx", "orders": (1, 1, 0)}, "delay of 1 sample or more"),
        ({}, {"model": "oe", "orders": (1, 1, 900)}, "too short"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        fit_model(replace(experiment([2], [15, 1], PRBS), **change), **options)


def test_an_integrator_fitted_to_a_step_that_settles_keeps_its_sign_and_its_first_samples():
    record = experiment([1.5], [36, 1], step(300), delay=6.5, noise=0.0025)
    found = fit_model(record, "integrating")
    assert (found.start, found.record.good.sum()) == ("rest", 300)
    assert found.model["gain"] > 0


def test_a_plant_that_changes_fails_its_validation():
    record = experiment([2], [15, 1], PRBS, noise=0.01)
    changed = replace(record, y=record.y + np.clip(record.t - 400, 0, None) / 130)
    assert not fit_model(record, "fopdt").warnings
    assert "the validation is poor" in fit_model(changed, "fopdt").warnings[0]


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.1), (0.1, 0.25)])
def test_for_a_design_the_codes_of_a_coarse_sensor_give_the_quick_dynamics(noise, tolerance):
    """Without noise, least squares finds a second lag of 1.7 s and a delay of 7.1 s."""
    record = experiment([3], [1000, 205, 1], 2 * prbs(3000, 30), delay=4, noise=noise)
    record = replace(record, y=np.round(record.y + 0.3))
    found = fit_model(record, "sopdt", start="rest", detrend=False, for_design=True)
    assert found.model["lags"] == pytest.approx([200, 5], rel=tolerance)
    assert found.model["lags"][1] + found.model["delay"] == pytest.approx(9, rel=tolerance / 3)
    assert (found.converter.step, found.converter.noise) == pytest.approx((1, noise), abs=0.025)


def test_for_a_design_an_integrator_gets_the_lag_that_rounding_hid():
    record = experiment([0.015], [5, 1, 0], 2 * prbs(3000, 30), delay=4)
    record = replace(record, y=np.round(record.y + 0.3))
    found = fit_model(record, start="rest", detrend=False, for_design=True)
    assert_model(found, {"gain": 0.015, "integrators": 1, "lags": [5], "delay": 4}, rel=0.15)


def test_a_sensor_that_its_noise_dithers_is_fitted_by_least_squares():
    record = experiment([3], [200, 1], 2 * prbs(3000, 30), delay=4, noise=0.6)
    record = replace(record, y=np.round(record.y))
    found = fit_model(record, "fopdt", for_design=True)
    assert (found.converter, found.model) == (None, fit_model(record, "fopdt").model)
