import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from policystore.allocation import Observation
from policystore.designs import parse_design
from policystore.evaluation.estimators import estimate
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.significance import fisher_p_values, z_statistics

DESIGN = parse_design("rdp:T=10,prior_a=2:5,prior_b=jeffreys,burn_in=1")
EXTRA = 27 * math.sqrt(math.log(11)) / 4**3


@pytest.mark.parametrize(
    ("name", "state", "expected"),
    [
        ("mle", (1, 3, 5, 1), (1 / 4, 5 / 6)),
        ("mle", (0, 0, 5, 5), (math.nan, 1 / 2)),
        ("smoothed", (1, 3, 5, 1), (2 / 6, 6 / 8)),
        ("posterior-mean", (1, 3, 5, 1), (3 / 11, 5.5 / 7)),
        ("posterior-mode", (1, 3, 5, 1), (2 / 9, 4.5 / 5)),
        ("posterior-mode", (1, 3, 6, 0), (2 / 9, 1)),
        ("augmented", (1, 3, 5, 1), ((1 + EXTRA) / (4 + EXTRA), 5 / 6)),
        ("augmented", (2, 2, 3, 3), (1 / 2, 1 / 2)),
        ("augmented:1:0:1", (5, 1, 1, 3), (5 / 6, 1.25 / 4.25)),
    ],
)
def test_estimates_from_the_final_state(name, state, expected):
    found = estimate(DESIGN, FinishedTrials.of_states([state]), name)[:, 0]
    assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ipw", (2 / 4, (10 + 1 / 0.9) / 4)),
        ("normalised-ipw", (1, (10 + 1 / 0.9) / (12 + 1 / 0.9))),
        ("augmented-ht", (1 / 4 + 3 / 4, 2 / 4)),
    ],
)
def test_estimates_from_the_order_of_events(name, expected):
    patients = [
        Observation(0, 1),
        Observation(1, 0),
        Observation(1, 1),
        Observation(1, 1),
        Observation(0),
    ]
    chances = [(0.5, 0.5), (0, 1), (0.9, 0.1), (0.1, 0.9), (0.1, 0.9)]
    found = estimate(DESIGN, FinishedTrials.of_patients(DESIGN, patients, chances), name)[:, 0]
    assert found == pytest.approx(expected)


@given(st.tuples(*[st.integers(0, 6) | st.integers(0, 300)] * 4))
def test_fisher_p_values_are_those_of_scipy(state):
    expected = stats.fisher_exact(np.reshape(state, (2, 2))).pvalue
    found = fisher_p_values(FinishedTrials.of_states([state]))[0]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-250)


def test_fisher_copes_with_a_table_too_unlikely_for_floats():
    assert fisher_p_values(FinishedTrials.of_states([(50_000, 0, 0, 50_000)]))[0] < 1e-250


def test_z_is_welch_against_the_control_and_0_without_a_variance():
    design = parse_design("fixed:n=9,arms=3,outcome=normal")
    outcomes = [[0.1, 0.5, -0.3], [1.0, 0.2, 0.9, 1.4], [7.0]]
    patients = [Observation(arm, y) for arm, own in enumerate(outcomes) for y in own]
    welch = stats.ttest_ind(outcomes[1], outcomes[0], equal_var=False).statistic
    found = z_statistics(design, FinishedTrials.of_patients(design, patients))[:, 0]
    assert found == pytest.approx([welch, 0])
