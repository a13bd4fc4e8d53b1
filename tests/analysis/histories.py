"""Trials to analyse: simulated, or written out."""

from policystore.allocation import Observation
from policystore.allocation.looks import Look
from policystore.analysis.history import History
from policystore.evaluation.options import Options
from policystore.evaluation.scenarios import read_scenarios
from policystore.evaluation.simulation.batches import trial_histories
from tests.allocation.built import rule_of

RERUNS = Options(reps=999, seed=1)


def history_of(rule, patients, **logged):
    identifiers = [f"P{number}" for number in range(1, len(patients) + 1)]
    return History(rule, patients, identifiers, "ABCDEFGH"[: rule.design.arms], **logged)


def written(design, text):
    """From words such as `A1 B0 B?`: an arm and its outcome, which came at once or is pending."""
    patients = [
        Observation(ord(word[0]) - ord("A"), None if word[1:] == "?" else float(word[1:]))
        for word in text.split()
    ]
    return history_of(rule_of(design), patients)


def simulated(rule, means, trials, delay=None, sd=None, seed=7, drift=0.0, logged=False):
    """With `logged` the trials come with their chances, as from a store, and need no replay."""
    (scenario,) = read_scenarios(rule.design, means, sd)
    for rows in trial_histories(
        rule, scenario, Options(reps=trials, seed=seed, delay=delay, drift=drift)
    ):
        patients, chances = map(list, zip(*rows, strict=True))
        log = {"logged": chances} if logged else {}
        if logged and rule.design.interim and len(patients) < rule.design.size:
            log["logged_looks"] = [Look(len(patients), None, advice="efficacy", decision="stop")]
        yield history_of(rule, patients, **log)
