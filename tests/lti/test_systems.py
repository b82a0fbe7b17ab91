import control
import numpy as np
import pytest
from scipy import signal

from looprig import InputError, lti
from looprig.lti import DiscreteTransferFunction, StateSpace, TransferFunction

FREQUENCIES = np.array([0.1, 1.3, 7.0])
seeds = pytest.mark.parametrize("seed", range(6))


def random_state_space(seed, period, size=1):
    random = np.random.default_rng(seed)
    shapes = ((3, 3), (3, size), (size, 3), (size, size))
    return control.ss(*(random.normal(size=shape) / 2 for shape in shapes), period or 0)


def response(system):
    """By python-control, also of one of ours."""
    theirs = system.to_control() if hasattr(system, "to_control") else system
    return theirs(np.exp(1j * FREQUENCIES * theirs.dt) if theirs.dt else 1j * FREQUENCIES)


@seeds
@pytest.mark.parametrize("period", [None, 0.1])
def test_every_form_of_a_system_has_the_same_response(seed, period):
    theirs = random_state_space(seed, period)
    ours = lti.as_transfer_function(theirs)
    in_scipy = ours.to_scipy()
    forms = [
        theirs,
        control.tf(theirs),
        in_scipy,
        in_scipy.to_tf(),
        lti.as_state_space(ours).to_scipy(),
    ]
    for form in forms:
        found = lti.as_transfer_function(form)
        assert found.period == period
        assert found.frequency_response(FREQUENCIES) == pytest.approx(response(theirs))


def test_a_discrete_system_keeps_its_delay_through_scipy_and_python_control():
    ours = DiscreteTransferFunction([0, 0, 0, 2, 1], [1, -0.5], 0.1)
    for theirs in (
        ours.to_scipy(),
        ours.to_control(),
        ours.to_scipy().to_tf(),
        lti.as_state_space(ours),
    ):
        found = lti.as_transfer_function(theirs)
        assert found.b == pytest.approx(ours.b)
        assert found.a == pytest.approx(ours.a)


@seeds
@pytest.mark.parametrize("period", [None, 0.1])
@pytest.mark.parametrize(("form", "size"), [(lti.as_transfer_function, 1), (lti.as_system, 2)])
def test_connections_agree_with_python_control(seed, period, form, size):
    one, other = (random_state_space(seed + shift, period, size) for shift in (0, 100))
    for ours, theirs in (
        (lti.series(form(one), form(other), 3), 3 * control.series(one, other)),
        (lti.parallel(form(one), form(other)), control.parallel(one, other)),
        (lti.feedback(form(one), form(other)), control.feedback(one, other)),
        (lti.feedback(form(one), 0.5, sign=1), control.feedback(one, 0.5 * np.eye(size), 1)),
    ):
        assert response(ours) == pytest.approx(response(theirs))


def test_delays_add_in_series_and_a_cancelled_pole_stays_in_sight():
    found = lti.series(TransferFunction([1, -1], [1, 2], 0.5), TransferFunction([1], [1, -1], 1))
    assert found.delay == 1.5
    assert sorted(found.poles.real) == pytest.approx([-2, 1])


def test_long_division():
    inverse = DiscreteTransferFunction([0, -0.3225, 0.5712], [1, -0.9744, 0.2231], 1)
    expected = [0, -0.3225, -0.065544, 0.256784, 0.513533, 0.691798]
    assert inverse.step_response(6) == pytest.approx(expected, abs=5e-7)
    rising = DiscreteTransferFunction([0, 0.5], [1, -1.5, 0.5], 1)
    assert rising.impulse_response(9) == pytest.approx(1 - 0.5 ** np.arange(9))
    assert lti.final_value(rising, step=False) == pytest.approx(1)


@pytest.mark.parametrize(
    "poles", [[1, 0.5], [0.5, 0.5, -0.2], [0.999, 0.9995], [0.7] * 3, [0.3 + 0.4j, 0.3 - 0.4j]]
)
def test_partial_fractions_add_up_to_the_system(poles):
    system = DiscreteTransferFunction([0, 0.5, 0.2, 1, 0.3], np.poly(poles).real, 1)
    parts, back = lti.partial_fractions(system), np.exp(-1j * FREQUENCIES)
    terms = parts.residues / (1 - parts.poles * back[:, None]) ** parts.powers
    total = terms.sum(axis=1) + np.polyval(parts.direct[::-1], back)
    assert total == pytest.approx(system.frequency_response(FREQUENCIES), rel=1e-6)


def test_partial_fractions_in_s():
    parts = lti.partial_fractions(TransferFunction([1], [1, 1, 0, 0]))
    terms = sorted(zip(parts.poles.real, parts.powers, parts.residues.real, strict=True))
    assert np.array(terms) == pytest.approx(np.array([(-1, 1, 1), (0, 1, -1), (0, 2, 1)]))


def test_final_values():
    held = lti.discretise(TransferFunction([3], [1, 1]), 0.1)
    assert lti.final_value(lti.feedback(held)) == pytest.approx(3 / 4)
    assert lti.final_value(TransferFunction([2, 6], [1, 3, 2], 5)) == pytest.approx(3)
    assert lti.final_value(TransferFunction([1, 0], [1, 1])) == 0
    assert lti.final_value(held, step=False) == 0


@pytest.mark.parametrize("den", [[1, 0], [1, -1], [1, 0, 1]])
def test_a_response_without_a_limit_has_no_final_value(den):
    for system in (TransferFunction([1], den), lti.discretise(TransferFunction([1], den), 0.1)):
        with pytest.raises(InputError, match="no final value"):
            lti.final_value(system)


LAG = TransferFunction([1], [1, 1])
LATE = TransferFunction([1], [1, 1], 1)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: lti.series(LAG, lti.discretise(LAG, 1)), "differ in their period"),
        (lambda: lti.feedback(LATE), "discretise it first"),
        (lambda: lti.parallel(LATE, LAG), "unequal delays"),
        (LATE.to_scipy, "discretise the system first"),
        (lambda: TransferFunction([np.nan], [1]), "finite"),
        (lambda: TransferFunction([1], [0]), "all zeros"),
        (lambda: StateSpace([[1, 2]], [1], [1]), "do not fit"),
        (lambda: lti.as_transfer_function(random_state_space(0, None, 2)), "pick one"),
        (lambda: lti.as_system(signal.lti([[1], [2]], [1, 1])), "in state space"),
    ],
)
def test_a_wrong_call_says_why(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
