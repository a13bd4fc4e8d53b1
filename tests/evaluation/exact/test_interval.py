import math

import numpy as np
import pytest

from policystore.evaluation.exact.forward_pass import final_distribution
from policystore.evaluation.exact.interval import exact_interval
from policystore.evaluation.finished_trials import FinishedTrials
from tests.allocation.built import rule_of
from tests.evaluation.exact.courses import chance, onward

A, B = np.meshgrid(*[np.linspace(0, 1, 201)] * 2, indexing="ij")


def ends_of(design):
    rule = rule_of(design)
    return final_distribution(rule), onward(rule, {(0, 0, 0, 0): 1.0}, rule.design.size)


@pytest.mark.parametrize("family", ["crdp", "rpw", "fixed"])
@pytest.mark.parametrize("size", [5, pytest.param(14, marks=pytest.mark.slow)])
def test_coverage_summed_over_every_final_state(family, size):
    distribution, ways = ends_of(f"{family}:T={size}")
    covered = np.zeros_like(A)
    for state, weight in ways.items():
        _, low, high = exact_interval(distribution, FinishedTrials.of_states([state]), 0.1)
        covered += chance({state: weight}, A, B) * ((low <= B - A) & (high >= B - A))
    assert 0.9 <= covered.min() < 0.93  # and so it is not simply very wide


@pytest.mark.parametrize("state", [(1, 4, 5, 2), (3, 0, 2, 7), (0, 6, 0, 6)])
def test_each_limit_is_just_outside_the_last_rates_that_allow_the_result(state):
    distribution, ways = ends_of("rpw:T=12")

    def approximate(x, side):
        rates = [((s + 1) / (s + f + 2), s + f + 2) for s, f in (x[:2], x[2:])]
        error = math.sqrt(sum(rate * (1 - rate) / n for rate, n in rates))
        return side * (rates[1][0] - rates[0][0]) - 1.959963984540054 * error

    _, *limits = exact_interval(distribution, FinishedTrials.of_states([state]), 0.05)
    for side, limit in zip((1, -1), limits, strict=True):
        edge = approximate(state, side) - 1e-9
        tail = {x: w for x, w in ways.items() if approximate(x, side) >= edge}
        on_the_grid = (side * (B - A))[chance(tail, A, B) > 0.025].min()
        assert on_the_grid - 0.007 < side * limit <= on_the_grid
