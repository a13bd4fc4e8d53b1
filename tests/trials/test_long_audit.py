"""The audit's work grows with the events and no faster, and its running sums are the rule's."""

import cProfile
import pstats
import random
from datetime import UTC, datetime

import pytest

from policystore.trials import hash_chain
from policystore.trials.audit.replay import AuditEvidence, audit
from policystore.trials.events import outcomes
from policystore.trials.events.creation import TrialCreated
from policystore.trials.events.enrolment import PatientAllocated
from policystore.trials.patient import Entry
from policystore.trials.protocol import TrialSetup
from policystore.trials.storage import Transaction, seal
from tests.allocation.built import rule_of

KEY = bytes(32)


def untidy_trial(design, seed=0, offset=0.0, each_time=lambda trial, rule: None):
    """With no database: outcomes come late, and some are changed, taken back or voided."""
    rule, chance, now = rule_of(design), random.Random(seed), datetime.now(UTC)
    design, arms = rule.design, rule.design.arm_names(None)
    pins = [{"design": spec.key, "shards": []} for spec in design.tables]
    created = TrialCreated.of(TrialSetup("t", design, arms), rule, pins, KEY)
    trial = created.begin(design, first := seal(hash_chain.START, created, "me", now))
    trial.key = KEY
    log = Transaction(trial, "me", now, [first])
    while trial.status == "recruiting":
        each_time(trial, rule)
        number = len(trial.patients) + 1
        log.add(PatientAllocated.of(trial, rule, f"P{number}", None))
        for each in (
            trial.patients[max(number - 3, 0)],
            *chance.sample(trial.patients, number % 4 == 0),
        ):
            outcome = (
                offset + chance.gauss() if design.outcome == "normal" else chance.randint(0, 1)
            )
            patient, what = trial.patient(each.identifier), chance.random()
            if patient.flag or what < 0.05:
                change = outcomes.PatientReinstated if patient.flag else outcomes.PatientVoided
                log.add(change.of(trial, patient, "why", "me"))
            else:
                entry = Entry(None if what < 0.1 else outcome, "me", None, "why")
                log.add(outcomes.record(trial, patient, entry))
    return AuditEvidence("t", [each.link for each in log.events], trial.head, KEY, lambda _: rule)


@pytest.mark.parametrize("design", ["rpw:burn_in=2,interim=1e-9", "thompson:outcome=normal"])
def test_ten_times_the_patients_take_ten_times_the_calls(design):
    def calls(size):
        evidence = untidy_trial(f"{design},n={size}")
        with cProfile.Profile() as profile:
            assert audit(evidence).allocations == size
        return pstats.Stats(profile).total_calls

    assert calls(600) < 11 * calls(60)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("design", ["rpw:n=60,burn_in=3", "gwise:n=60,arms=3,better=lower"])
def test_the_running_sums_are_what_the_rule_would_see(design, seed):
    def compare(trial, rule):
        known = [number for _, _, number in rule.arrivals(trial.history())]
        seen = rule._seen(trial.history(), len(trial.patients), known)
        assert sum(trial.cohort.seen(), []) == pytest.approx(sum(seen, []), abs=1e-12)  # noqa: RUF017

    assert audit(untidy_trial(design, seed, each_time=compare)).ok


def test_where_rounding_shows_the_audit_takes_the_live_trials_way():
    gaps = []

    def compare(trial, rule):
        quick, live = rule.after(trial.cohort.seen()), rule.next(trial.history())
        gaps.append(abs(quick.probabilities[0] - live.probabilities[0]))

    assert audit(untidy_trial("gwise:n=40", offset=1e11, each_time=compare)).ok
    assert max(gaps) > 1e-8
