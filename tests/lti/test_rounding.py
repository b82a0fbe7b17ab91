import numpy as np
import pytest

from looprig import lti

POLES = np.array([0.99, 0.98, 0.97, 0.96])
CLUSTER = lti.DiscreteTransferFunction.from_roots([0.5, 0.2, 0, 0], POLES, 1e-3, 1)


@pytest.mark.parametrize(("bits", "largest"), [(12, 1.0665), (16, 1.0202), (24, 0.9903)])
@pytest.mark.parametrize("form", ["direct", "canonical"])
def test_clustered_poles_in_one_polynomial(bits, largest, form):
    assert lti.round_coefficients(CLUSTER, bits, form).largest_pole == pytest.approx(
        largest, abs=5e-5
    )


@pytest.mark.parametrize("form", ["series", "parallel"])
def test_sections_keep_them_in_place(form):
    rounded = lti.round_coefficients(CLUSTER, 16, form)
    assert rounded.largest_pole < 1
    assert rounded.pole_shift < 2e-3


@pytest.mark.parametrize("form", ["direct", "canonical", "series", "parallel"])
def test_a_long_word_moves_no_root(form):
    rounded = lti.round_coefficients(CLUSTER, 52, form)
    assert max(rounded.pole_shift, rounded.zero_shift) < 1e-6


def test_the_sensitivity_predicts_a_small_move():
    changes = 1e-11 * np.array([1, -2, 3, 0.5])
    moved = np.sort(np.roots(np.poly(POLES) + np.append(0, changes)))[::-1] - POLES
    assert lti.root_sensitivity(POLES) @ changes == pytest.approx(moved, rel=0.01)
    assert np.isinf(lti.root_sensitivity([0.5, 0.5])).all()
