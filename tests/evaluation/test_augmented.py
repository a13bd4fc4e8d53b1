"""The augmented estimators, by hand and under exact evaluation."""

import math

import numpy as np
import pytest

from policystore.designs import parse_design
from policystore.evaluation.estimators import estimate
from policystore.evaluation.exact.forward_pass import final_distribution
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.options import AUGMENTED
from tests.allocation.built import rule_of


def augmented(successes, patients):
    extra = 27 * math.log(12) ** 0.5 * (successes / patients) ** 3
    return (successes + extra) / (patients + extra)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        ("augmented", (augmented(0, 1), 2 / 10)),
        ("augmented-both", (augmented(0, 1), augmented(2, 10))),
        ("augmented-posterior", (1 / 3, augmented(3, 12))),  # by which B is the one that trails
        ("augmented-posterior-both", (augmented(1, 3), augmented(3, 12))),
    ],
)
def test_by_hand(estimator, expected):
    good = estimate(parse_design("rpw:T=11"), FinishedTrials.of_states([(0, 1, 2, 8)]), estimator)
    harm = estimate(
        parse_design("rpw:T=11,better=lower"), FinishedTrials.of_states([(1, 0, 8, 2)]), estimator
    )
    assert good[:, 0] == pytest.approx(expected)
    assert 1 - harm[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("estimator", AUGMENTED[1:])
@pytest.mark.parametrize(
    "design", ["rdp:T=14", "rdp:T=14,prior_a=3:9,prior_b=0.5:0.5,better=lower"]
)
def test_exact_evaluation_is_the_sum_over_every_state(store, design, estimator):
    (result,) = store.evaluate(design, (0.3, 0.6), estimator=f"{estimator}:4:1:2")
    trials, chances = final_distribution(rule := rule_of(design)).likely((0.3, 0.6))
    a, b = estimate(rule.design, trials, f"{estimator}:4:1:2")
    both = ~np.isnan(a - b)
    assert result.measures["mse"] == pytest.approx(
        np.average((a - b + 0.3)[both] ** 2, weights=chances[both])
    )
    mean = np.average(b[~np.isnan(b)], weights=chances[~np.isnan(b)])
    assert result.measures["estimate_b_mean"] == pytest.approx(mean)
