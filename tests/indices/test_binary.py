"""Whittle and Gittins indices of a Bernoulli arm."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from policystore.designs import BetaPrior
from policystore.indices.beta import posterior_means
from policystore.indices.grids import BINARY_ACCURACY
from policystore.indices.plain import worth_of_treating
from policystore.indices.whittle import whittle_layer
from policystore.shards.index_layout import gittins_position, whittle_position
from tests.indices.tables import index_table

SHAPES = st.sampled_from([0, 1e-9, 0.01, 0.5, 1, 2, 7.3, 500, 1e9])
PRIORS = st.builds(BetaPrior, SHAPES, SHAPES)


def best_ratio(a, b, left):
    """The Whittle index by its definition: every stopping rule is listed, in fractions."""

    @cache
    def rules(a, b, left):
        q = Fraction(a, a + b) if a + b else Fraction(1, 2)
        won, lost = (
            {(0, 0)} | (rules(*state, left - 1) if left > 1 else set())
            for state in ((a + 1, b), (a, b + 1))
        )
        return {
            (q + q * r1 + (1 - q) * r0, 1 + q * w1 + (1 - q) * w0)
            for r1, w1 in won
            for r0, w0 in lost
        }

    return max(reward / work for reward, work in rules(a, b, left))


def assert_accurate(table, states):
    prior, discount = table.spec.prior, table.spec.discount
    depth = int(14 / (1 - discount)) + 40
    for successes, patients in states:
        index = table[gittins_position(successes, patients)]
        below, above = (
            worth_of_treating(prior, successes, patients - successes, charge, depth, discount)
            for charge in (index - 1e-12, index + BINARY_ACCURACY)
        )
        assert below > 0 > above, (successes, patients)


@pytest.mark.parametrize(("a", "b"), [(1, 1), (2, 5), (0, 0), (0, 2), (3, 0)])
def test_whittle_is_the_best_ratio_over_all_stopping_rules(a, b):
    table = index_table(f"whittle:T=7,prior={a}:{b}")
    for patients, successes in zip(*np.tril_indices(4), strict=True):
        for left in range(1, 5):
            expected = best_ratio(a + int(successes), b + int(patients - successes), left)
            index = table[whittle_position(successes, patients, left)]
            assert index == pytest.approx(float(expected), abs=1e-15)


@settings(max_examples=25, deadline=None)
@given(PRIORS, st.integers(1, 14))
def test_treating_is_worth_nothing_at_the_whittle_index(prior, end):
    indices = whittle_layer(prior, end)
    for index, n, s in zip(indices, *np.tril_indices(end), strict=True):
        assert worth_of_treating(prior, s, n - s, index, end - n) == pytest.approx(0, abs=1e-13)


def test_whittle_is_the_mean_for_the_last_patient_and_rises_with_more():
    table = index_table("whittle:T=40")
    by_left = [table[whittle_position(2, 5, left)] for left in range(1, 36)]
    assert by_left[0] == 3 / 7
    assert (np.diff(by_left) > 0).all()


@settings(max_examples=20, deadline=None)
@given(PRIORS, st.sampled_from([0, 1e-6, 0.3, 0.8, 0.93]), st.integers(1, 30), st.randoms())
def test_gittins_is_within_its_accuracy(prior, discount, horizon, random):
    table = index_table(f"gittins:T={horizon},prior={prior},discount={discount}")
    assert_accurate(table, [(0, 0), (horizon, horizon), (random.randint(0, horizon), horizon)])


def test_gittins_is_the_mean_with_no_discount_and_rises_with_it():
    tables = [np.asarray(index_table(f"gittins:T=30,discount={d}")) for d in (0, 0.5, 0.9, 0.95)]
    assert (tables[0] == posterior_means(BetaPrior(1, 1), 30)).all()
    assert (np.diff(tables, axis=0) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        "gittins:T=500,discount=0.99",
        "gittins:T=60,discount=0.98,prior=0.01:0.01",
        "gittins:T=40,discount=0.995,prior=jeffreys",
        "gittins:T=1500,discount=0.7,prior=haldane",
    ],
)
def test_large_gittins_tables_are_accurate_at_the_edges_and_inside(design):
    table, random = index_table(design), np.random.default_rng(1)
    rows = [1, 2, table.spec.horizon, *random.integers(1, table.spec.horizon, 5).tolist()]
    assert_accurate(table, [(s, n) for n in rows for s in {0, random.integers(n), n - 1, n}])
