"""The committee's figures, beside enumeration and simulation."""

import itertools
import math

import numpy as np
import pytest
from scipy import special

from policystore.allocation import Observation
from policystore.allocation.inputs import all_observed
from policystore.analysis import drift, forecast
from policystore.evaluation.exact.forward_pass import boundaries_of
from policystore.looks.alpha_spending import statistic
from tests.allocation.built import rule_of
from tests.analysis.histories import simulated


def state(patients):
    pairs = [each[:2] for each in patients]
    return [pairs.count(pair) for pair in itertools.product((0, 1), (1, 0))]


def chance_of_success(rule, patients, chance_of_one):
    """Over every way in which the trial can go on."""
    steps = dict(
        zip((*rule.design.stopping.steps, rule.design.size), boundaries_of(rule), strict=True)
    )

    def onward(patients, first=False):
        if not first and len(patients) in steps:
            s_a, f_a, s_b, f_b = state(patients)
            seen = all_observed([s_a + f_a, s_b + f_b], [s_a, s_b], [0, 0])
            z = rule.design.sign * statistic(seen)
            crosses = abs(z) >= steps[len(patients)] - 1e-9
            if crosses or len(patients) == rule.design.size:
                return float(crosses and z > 0)
        total = 0.0
        for arm, chance in enumerate(rule.next(patients).probabilities):
            one = chance_of_one(patients, arm)
            for outcome, likely in ((1, one), (0, 1 - one)):
                total += chance * likely * onward([*patients, Observation(arm, outcome)])
        return total

    return onward(patients, first=True)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_the_chance_of_success_is_that_of_an_enumeration(better):
    rule, good = (
        rule_of(f"rpw:n=12,looks=6/9,level=0.2,spend=pocock,better={better}"),
        better == "higher",
    )
    past = [
        Observation(arm, int(won == good))
        for arm, won in ((0, 0), (1, 1), (0, 1), (1, 1), (0, 0), (1, 1))
    ]

    def posterior_mean(patients, arm):
        ones, zeros = state(patients)[2 * arm : 2 * arm + 2]
        return (ones + 1) / (ones + zeros + 2)

    found = forecast.outlook(rule, forecast.TrialSoFar(past, [False] * 6, looks_held=1))
    assert found.predictive == pytest.approx(
        chance_of_success(rule, past, posterior_mean), abs=0.03
    )
    observed = (1 / 3, 1) if good else (2 / 3, 0)
    fixed = chance_of_success(rule, past, lambda _, arm: observed[arm])
    assert found.observed == pytest.approx(observed)
    assert found.conditional == pytest.approx(fixed, abs=0.03)
    assert found.predictive + 0.1 < fixed < 0.99


def test_with_a_known_variance_it_is_the_textbooks_conditional_power():
    rule = rule_of("blocks:n=80,length=2,outcome=normal,sigma=1")
    past = [Observation(number % 2, 0.4 * (number % 2)) for number in range(40)]
    found = forecast.outlook(rule, forecast.TrialSoFar(past, [False] * 40))
    now, half = 0.4 / math.sqrt(2 / 20), 0.5
    assert found.critical == pytest.approx(1.96, abs=0.04)
    gap = now / math.sqrt(half) - 1.96
    assert found.conditional == pytest.approx(special.ndtr(gap / math.sqrt(1 - half)), abs=0.035)
    assert found.predictive == pytest.approx(
        special.ndtr(gap * math.sqrt(half / (1 - half))), abs=0.035
    )


def test_the_patients_to_come_fill_the_places_left_whatever_a_look_advises():
    rule = rule_of("rpw:n=12,looks=6,level=0.4,spend=pocock")
    past = [Observation(0, 0), Observation(1), Observation(1)]
    further = forecast.further_patients(rule, forecast.TrialSoFar(past, [False, True, False]))
    assert set(further.sum(axis=0)) == {9}
    assert further[1].mean() > further[0].mean()


@pytest.mark.parametrize(
    ("design", "means", "sd"),
    [
        ("crdp:T=60", (0.3, 0.6), None),
        ("rpw:n=60", (0.5, 0.5), None),
        ("gwise:n=60", (0, 1), (1, 3)),
    ],
)
def test_the_check_for_drift_is_near_its_level(design, means, sd):
    def rejected(change, trials):
        found = map(drift.trend, simulated(rule_of(design), means, trials, sd=sd, drift=change))
        return np.mean([each is not None and each.p_value < 0.05 for each in found])

    assert 0.03 < rejected(0, 1500) < 0.07
    assert rejected(0.4 if sd is None else 3, 300) > 0.25
