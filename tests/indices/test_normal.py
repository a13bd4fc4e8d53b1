"""The Gittins index of a normal arm. The published table is in the validation suite."""

import math

import numpy as np
import pytest

from policystore.indices.normal import normal_indices
from policystore.indices.plain import plain_normal_indices


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("discount", [0.05, 0.6, 0.95])
def test_agrees_with_the_plain_method(known, discount):
    finite = normal_indices(known, discount, 40)[0 if known else 1 :]
    plain = plain_normal_indices(known, discount, 1 if known else 3, 40)
    assert finite == pytest.approx(plain, rel=1e-3)


def test_a_tiny_discount_looks_one_patient_ahead():
    # Then G(n) = d E max(0, change in the mean), and the change has variance 1 / (n (n + 1)).
    n = np.arange(1, 31)
    expected = 1e-9 / np.sqrt(2 * math.pi * n * (n + 1))
    assert normal_indices(True, 1e-9, 30) == pytest.approx(expected, rel=1e-7, abs=0)


def test_unknown_variance_adds_to_the_index_and_makes_the_first_infinite():
    known, unknown = normal_indices(True, 0.9, 400)[1:], normal_indices(False, 0.9, 400)
    assert unknown[0] == math.inf
    assert (np.diff(unknown) < 0).all()
    assert (unknown > known).all()
    assert unknown[-1] == pytest.approx(known[-1], rel=0.005)


@pytest.mark.parametrize("known", [True, False])
def test_no_discount_gives_no_bonus(known):
    assert not normal_indices(known, 0, 10).any()


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("discount", "most"), [(0.5, 1500), (0.995, 100), (0.998, 20)])
def test_finer_grids_change_little(known, discount, most):
    finer = normal_indices(known, discount, most, nodes=320, points=48)
    assert normal_indices(known, discount, most) == pytest.approx(finer, rel=2e-5)
