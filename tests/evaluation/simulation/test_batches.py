"""The compiled trial against the plain one that lookups and live trials use."""

import itertools

import numpy as np
import pytest
from scipy import stats

from policystore.allocation import Observation
from policystore.evaluation.estimators import estimate
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.options import Options
from policystore.evaluation.scenarios import Scenario
from policystore.evaluation.simulation.batches import rerun_trials, simulate_trials, trial_histories
from tests.allocation.built import interim_stops, rule_of

BINARY = Scenario((0.3, 0.8))


@pytest.mark.parametrize("delay", [None, "fixed:3", "geometric:2"])
@pytest.mark.parametrize(
    ("design", "scenario"),
    [
        ("crdp:T=20,n=30,burn_in=2,interim=0.1", BINARY),
        ("rpw:T=30,burn_in=2,interim=0.1", BINARY),
        ("rsihr:T=30", BINARY),
        ("yw:T=30", BINARY),
        ("thompson:T=12,arms=3,block=4,burn_in=1", Scenario((0.3, 0.8, 0.5))),
        ("thompson:T=20,outcome=normal,better=lower,c=0.5", Scenario((1.0, 0.0), (1.0, 2.0))),
    ],
)
def test_simulated_patients_get_the_chances_that_live_ones_would(design, scenario, delay):
    rule, simulation = rule_of(design), Options(reps=12, seed=5, delay=delay)
    batches = list(simulate_trials(rule, scenario, simulation, course=True))
    together = {
        name: np.hstack([estimate(rule.design, each, name) for each in batches])
        for name in ("mle", "ipw", "normalised-ipw", "augmented-ht")
    }
    stopped = np.hstack([each.stopped for each in batches])
    for number, history in enumerate(trial_histories(rule, scenario, simulation)):
        patients, chances = zip(*history, strict=True)
        live = [decision.probabilities for decision in rule.replay(patients)]
        assert np.array(chances) == pytest.approx(np.array(live), abs=1e-12)
        assert (
            bool(interim_stops(rule, patients))
            == stopped[number]
            == (len(patients) < rule.design.size)
        )
        alone = FinishedTrials.of_patients(rule.design, patients, chances)
        on = alone.patients[:, 0] > 0
        for name, estimates in together.items():
            assert estimate(rule.design, alone, name)[on, 0] == pytest.approx(estimates[on, number])


def test_geometric_delays_have_their_mean():
    histories = trial_histories(
        rule_of("fixed:T=5000"), BINARY, Options(reps=8, seed=1, delay="geometric:4")
    )
    waits = [
        each.known_at - at - 1 for history in histories for at, (each, _) in enumerate(history)
    ]
    counts = np.bincount(np.minimum(waits, 25))
    chances = np.append(0.2 * 0.8 ** np.arange(25), 0.8**25)
    assert stats.chisquare(counts, chances * len(waits)).pvalue > 0.001


def test_a_re_randomisation_keeps_outcomes_and_their_timing():
    rule, reps = rule_of("rpw:T=9"), 40_000
    patients = [
        Observation(0, 1, 3),
        Observation(1, 0),
        Observation(0),
        Observation(0, 1, 9),
        Observation(1, 0),
    ]
    expected = np.zeros(3)
    for arms in itertools.product((0, 1), repeat=5):
        again = [patient._replace(arm=arm) for patient, arm in zip(patients, arms, strict=True)]
        chances = [
            each.probabilities[arm] for each, arm in zip(rule.replay(again), arms, strict=True)
        ]
        expected[(arms[0] == 0) + (arms[3] == 0)] += np.prod(chances)
    batches = list(rerun_trials(rule, patients, Options(reps=reps, seed=1)))
    total, counted = (np.hstack([each[field] for each in batches]) for field in (1, 0))
    assert set(total.sum(axis=0)) == {2} and set(counted.sum(axis=0)) == {4}
    assert stats.chisquare(np.bincount(total[0].astype(int)), expected * reps).pvalue > 0.001


def test_a_bootstrap_redraws_outcomes_but_not_those_that_never_came():
    patients = [Observation(0, 0), Observation(1), Observation(1, 0)]
    for trials in rerun_trials(
        rule_of("rpw:T=9"), patients, Options(reps=50, seed=1), Scenario((1, 1))
    ):
        assert set(trials.total.sum(axis=0)) == set(trials.patients.sum(axis=0)) == {2}
