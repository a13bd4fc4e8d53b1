"""Re-randomisation when some patients were allocated outside the rule."""

import itertools
import math

import numpy as np
import pytest

from policystore.allocation import Observation
from policystore.analysis.randomisation import rerandomisation_p_values
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.options import Options
from policystore.evaluation.significance import exact_statistic
from tests.allocation.built import rule_of
from tests.analysis.histories import history_of


def test_it_is_the_enumeration_in_which_they_keep_their_arms():
    rule, outcomes = rule_of("rpw:n=7"), [1, 0, 1, 1, 0, 0, 1, 1]
    outside = {1: 0, 3: 1, 7: 1}  # the last of them came when the trial was full

    def trial(arms):
        free = iter(arms)
        return [
            Observation(
                outside[at] if at in outside else next(free), outcome, outside=at in outside
            )
            for at, outcome in enumerate(outcomes)
        ]

    def size(patients):
        return abs(exact_statistic(FinishedTrials.of_patients(rule.design, patients)))[0]

    def chance(patients):
        free = (at for at in range(7) if at not in outside)
        return math.prod(rule.next(patients[:at]).probabilities[patients[at].arm] for at in free)

    courses = list(map(trial, itertools.product((0, 1), repeat=5)))
    chances, sizes = np.array([(chance(each), size(each)) for each in courses]).T
    assert chances.sum() == pytest.approx(1)
    for at in (3, 17, 22):
        history = history_of(rule, courses[at], logged=[()] * 8)
        (p_value,) = rerandomisation_p_values(history, Options(reps=100_000, seed=1))
        assert p_value == pytest.approx(chances[sizes >= sizes[at] - 1e-9].sum(), abs=0.005)
