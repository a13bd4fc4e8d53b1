"""The audit's work grows with the events and no faster, and its running sums are the rule's."""

import cProfile
import pstats
import random
from datetime import UTC, datetime

import pytest

from policystore.trials import hash_chain, randomness
from policystore.trials.audit.replay import AuditEvidence, audit
from policystore.trials.next_events import course, outcomes, patients
from policystore.trials.patient import Entry
from policystore.trials.protocol import TrialSetup
from policystore.trials.state import TrialState
from policystore.trials.storage import Transaction
from tests.allocation.built import rule_of

KEY = bytes(32)


def untidy_trial(design, seed=0, offset=0.0, each_time=lambda ledger, rule: None):
    """With no database: outcomes come late, and some are changed, taken back or voided."""
    rule, chance, now = rule_of(design), random.Random(seed), datetime.now(UTC)
    design, arms = rule.design, rule.design.arm_names(None)
    pins = [{"design": spec.key, "shards": []} for spec in design.tables]
    created = hash_chain.seal(
        hash_chain.START, course.creation(TrialSetup("t", design, arms), rule, pins, KEY), "me", now
    )
    draft = Transaction(ledger := TrialState(created, design), KEY, "me", now, [created])
    while ledger.status == "recruiting":
        each_time(ledger, rule)
        number = len(ledger.cases) + 1
        draft.add(
            patients.allocation(ledger, rule, f"P{number}", None, randomness.draw(KEY, number))
        )
        for case in (
            ledger.cases[max(number - 3, 0)],
            *chance.sample(ledger.cases, number % 4 == 0),
        ):
            outcome = (
                offset + chance.gauss() if design.outcome == "normal" else chance.randint(0, 1)
            )
            case, what = ledger.case(case.patient), chance.random()
            if case.flag or what < 0.05:
                draft.add(
                    outcomes.flagging(
                        ledger, case, "reinstated" if case.flag else "voided", "why", "me"
                    )
                )
            else:
                draft.add(
                    outcomes.recording(
                        ledger, case, Entry(None if what < 0.1 else outcome, "me", None, "why")
                    )
                )
    return AuditEvidence(
        "t", [each.link for each in draft.events], ledger.head, KEY, lambda _: rule
    )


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
    def compare(ledger, rule):
        known = [number for _, _, number in rule.arrivals(ledger.history())]
        seen = rule._seen(ledger.history(), len(ledger.cases), known)
        assert sum(ledger.seen(), []) == pytest.approx(sum(seen, []), abs=1e-12)  # noqa: RUF017

    assert audit(untidy_trial(design, seed, each_time=compare)).ok


def test_where_rounding_shows_the_audit_takes_the_live_trials_way():
    gaps = []

    def compare(ledger, rule):
        quick, live = rule.after(ledger.seen()), rule.next(ledger.history())
        gaps.append(abs(quick.probabilities[0] - live.probabilities[0]))

    assert audit(untidy_trial("gwise:n=40", offset=1e11, each_time=compare)).ok
    assert max(gaps) > 1e-8
