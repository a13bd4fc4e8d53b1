import math

import numpy as np
import pytest
from scipy import stats

from policystore.errors import InputError
from policystore.evaluation.exact.forward_pass import final_distribution
from policystore.evaluation.exact.normality import from_normal, normality
from policystore.evaluation.moments import Distribution
from tests.allocation.built import rule_of

QUANTILES = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)


def measured(design, rates):
    rule = rule_of(design)
    return normality(rule.design, final_distribution(rule), rates)


def test_the_distance_of_a_point_is_the_normal_laws_mean_size():
    point = Distribution.of(np.zeros(1))
    assert from_normal(point) == pytest.approx((math.sqrt(2 / math.pi), 0.5))


def test_with_arms_of_fixed_size_it_is_that_of_a_binomial_law():
    found = measured("fixed:T=24,burn_in=12", (0.3, 0.5)).distances[0]
    successes = np.arange(13)
    values, distribution = (successes - 3.6) / math.sqrt(12 * 0.21), stats.binom(12, 0.3)
    expected = stats.wasserstein_distance(values, QUANTILES, distribution.pmf(successes))
    gaps = np.array(
        [distribution.cdf(successes), distribution.cdf(successes - 1)]
    ) - stats.norm.cdf(values)
    assert found.wasserstein == pytest.approx(expected, abs=2e-5)
    assert found.kolmogorov == pytest.approx(abs(gaps).max())
    assert (found.mean, found.sd) == pytest.approx((0, 1))
    assert found.stein_bound == pytest.approx(3 * 0.58 / math.sqrt(12 * 0.21))


@pytest.mark.parametrize("design", ["rpw:T=60,alpha=1,beta=3", "rsihr:T=60", "yw:T=60"])
def test_the_limiting_share_is_near_the_expected_one(design):
    rule = rule_of(design)
    trials, chances = final_distribution(rule).likely(rates := (0.6, 0.2))
    expected = trials.patients[0] @ chances / 60
    assert rule.traits.limiting_share(*rates) == pytest.approx(expected, abs=0.02)


def test_the_difference_has_no_bound_and_the_caveats_say_why():
    found = measured("dp:T=20", (0.5, 0.7))
    assert [each.statistic for each in found.distances if each.stein_bound] == ["W_A", "W_B"]
    assert found.distances[-1].undefined > 0
    assert all(any(words in each for each in found.caveats) for words in ("false", "stands in"))


@pytest.mark.parametrize(
    ("design", "rates"), [("dp:T=20", (0, 0.5)), ("fixed:T=9,p=1", (0.5, 0.5))]
)
def test_an_arm_with_no_spread_is_refused(design, rates):
    with pytest.raises(InputError, match="arm"):
        measured(design, rates)
