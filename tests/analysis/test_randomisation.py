import itertools
import math
from collections import Counter

import pytest

from policystore.allocation import Observation
from policystore.analysis.design_tests import design_tests
from policystore.analysis.randomisation import rerandomisation_p_values
from policystore.evaluation.options import Options
from policystore.progress import silent
from tests.allocation.built import interim_stops, rule_of
from tests.analysis.histories import RERUNS, history_of, simulated, written


def courses(rule, outcomes, delay, patients=(), chance=1.0):
    """Every allocation of patients whose outcomes are the same on either arm, with its chance."""
    count = len(patients)
    known = [each if each.known_at <= count else Observation(each.arm) for each in patients]
    if count == len(outcomes) or interim_stops(rule, known):
        yield list(patients), chance
        return
    for arm, share in enumerate(rule.next(patients).probabilities):
        if share:
            patient = Observation(arm, outcomes[count], count + 1 + delay)
            yield from courses(rule, outcomes, delay, (*patients, patient), chance * share)


def size_of_z(patients):
    means, variance = [], 0
    for arm in (0, 1):
        outcomes = [each.outcome for each in patients if each.arm == arm]
        means.append((sum(outcomes) + 1) / (len(outcomes) + 2))
        variance += means[-1] * (1 - means[-1]) / (len(outcomes) + 2)
    return abs(means[0] - means[1]) / math.sqrt(variance)


def test_the_exact_test_sums_over_every_trial_with_as_many_successes():
    history = written("rdp:T=7,p=0.8", "A0 B1 B1 A0 B1 B0 B1")
    distribution = Counter()
    for outcomes in set(itertools.permutations([1] * 4 + [0] * 3)):
        for patients, chance in courses(history.rule, outcomes, 0):
            distribution[size_of_z(patients) >= size_of_z(history.patients) - 1e-9] += chance
    (test,) = design_tests(history, RERUNS, silent)
    assert (test.name, test.validity) == ("exact", "valid")
    assert test.p_value == pytest.approx(distribution[True] / distribution.total())


@pytest.mark.parametrize(("design", "delay"), [("rdp:T=9,p=0.7", 2), ("fixed:T=10,interim=0.3", 1)])
def test_re_randomisation_matches_a_count_of_every_allocation(design, delay):
    rule = rule_of(design)
    outcomes = [1, 0, 0, 1, 1, 0, 1, 1, 0, 1][: rule.design.size]
    every = list(courses(rule, outcomes, delay))

    def rank(patients):
        return len(patients) < len(outcomes), round(size_of_z(patients), 9)

    ranked = sorted((patients for patients, _ in every), key=rank)
    assert rank(ranked[-1])[0] == bool(rule.design.interim)
    for patients in (ranked[-1], ranked[-40], ranked[len(ranked) // 2]):
        expected = sum(chance for other, chance in every if rank(other) >= rank(patients))
        test = design_tests(history_of(rule, patients), Options(reps=40_000, seed=3), silent)[0]
        assert test.name == "re-randomisation"
        assert test.p_value == pytest.approx(expected, abs=4 * math.sqrt(expected / 40_000))


def test_a_trial_too_large_for_the_exact_law_is_re_randomised():
    (test,) = design_tests(written("fixed:T=400", "A0 B1 A1 B0 " * 100), RERUNS, silent)
    assert (test.name, test.p_value, test.validity) == ("re-randomisation", 1, "valid")


def test_the_trial_counts_as_one_of_its_reruns():
    history = written("fixed:T=41", "A0 B1 " * 20)
    assert rerandomisation_p_values(history, Options(reps=99, seed=1)) == [1 / 100]


def test_the_one_sided_test_follows_which_way_is_better():
    data = " ".join(f"A{at % 3} B{at % 3 + 5}" for at in range(10))
    higher = rerandomisation_p_values(written("fixed:T=20,outcome=normal", data), RERUNS)
    lower = written("fixed:T=20,outcome=normal,better=lower", data)
    assert higher == [0.001, 0.001]
    assert rerandomisation_p_values(lower, RERUNS) == [0.001, 1.0]


@pytest.mark.parametrize("delay", [None, "geometric:3"])
def test_null_trials_keep_the_level_and_others_are_found(delay):
    def rejected(means, trials):
        histories = enumerate(simulated(rule_of("crdp:T=20"), means, trials, delay), start=100)
        found = (
            design_tests(each, Options(reps=99, seed=seed), silent)[0] for seed, each in histories
        )
        return sum(test.p_value <= 0.1 for test in found) / trials

    assert rejected((0.6, 0.6), 200) <= 0.1 + 3 * math.sqrt(0.1 * 0.9 / 200)
    assert rejected((0.1, 0.9), 30) > 0.7


@pytest.mark.slow
def test_the_exact_test_of_a_thousand_patients_under_a_table():
    """With p = 0.5 the table is followed but changes nothing, so reruns have the exact law."""
    rule = rule_of("rdp:T=1000,p=0.5")
    (history,) = simulated(rule, (0.5, 0.54), 1)
    options = Options(reps=40_000, seed=3)
    (exact,) = design_tests(history, options, silent, "exact")
    (two_sided,) = rerandomisation_p_values(history, options)
    assert 0.01 < exact.p_value < 0.99
    assert exact.p_value == pytest.approx(two_sided, abs=0.01)
