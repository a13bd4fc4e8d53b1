"""Tests that keep their level under the design: its exact law, or reruns of its allocation."""

import math

import numpy as np

from policystore.analysis.findings import Test, Validity
from policystore.analysis.history import History
from policystore.designs import Design
from policystore.errors import InputError
from policystore.evaluation.exact.exact_test import exact_p_value
from policystore.evaluation.exact.final_states import final_law
from policystore.evaluation.finished_trials import Trials
from policystore.evaluation.limits import passes, why_not_exact
from policystore.evaluation.measures import z_values
from policystore.evaluation.options import Z_TESTS, Simulation
from policystore.evaluation.significance import exact_statistic
from policystore.evaluation.simulation.batches import rerun_trials
from policystore.progress import Progress, silent

_AS_EXTREME = 1e-7  # a rerun that repeats the trial sums its outcomes in another order
# Seconds of the plain pass, by an estimate in closed form, so that no machine chooses the test.
_LONGEST_PASS = 12.0


def design_tests(
    history: History, simulation: Simulation, progress: Progress, asked: str | None = None
) -> list[Test]:
    """The tests of "the arms do not differ" that suit this trial, and the one that was `asked` for.

    The one to quote by default comes first.
    """
    obstacle = _why_no_law(history)
    if obstacle and asked == "exact":
        raise InputError(f"there is no exact test, as {obstacle}; use --test re-randomisation")
    exact = None
    if not obstacle and (asked == "exact" or _is_quick(history)):
        exact = _exact(history, progress)
    tests = []
    # Given that a trial stopped, its exact test cannot count the stopping as evidence.
    if exact is None or history.design.interim is not None or asked == "re-randomisation":
        tests += _rerandomised(history, simulation, progress)
    if asked in Z_TESTS:
        tests += _rerandomised(history, simulation, progress, asked)
    return tests + ([exact] if exact else [])


def _why_no_law(history: History) -> str | None:
    design = history.design
    if reason := why_not_exact(design):
        return f"{design} {reason}"
    obstacles = {
        "the rule draws random numbers of its own": history.rule.traits.draws,
        "the trial has not reached its end": len(history.patients) < design.size
        and not history.stopped,
        "some outcomes are missing, or came after the next patient": not history.immediate,
        "some outcomes were changed after the rule had used them": history.first_revised
        is not None,
    }
    return next((reason for reason, holds in obstacles.items() if holds), None)


def _is_quick(history: History) -> bool:
    """Whether the exact test leads unasked. A protocol may rely on this, so it must not change."""
    design = history.design
    a_state = 2e-8 * passes(design) + history.rule.traits.seconds_a_state
    seconds = a_state * math.comb(design.size + 3, 4) + 1e-6 * math.comb(design.size + 3, 3)
    return seconds <= _LONGEST_PASS


def _exact(history: History, progress: Progress) -> Test | None:
    p_value = exact_p_value(final_law(history.rule, progress), history.trial)
    note = "two-sided, from every trial that the design can give with as many successes"
    if history.design.interim is not None:
        note += " and patients"
    note += "; valid only if the rates did not drift over time, which re-randomisation allows for"
    if p_value is None:
        return None
    p_value = 1.0 if history.all_alike else min(p_value, 1.0)
    return Test("exact", _compared(history), p_value, "valid", note)


def _rerandomised(
    history: History, simulation: Simulation, progress: Progress, by: str | None = None
) -> list[Test]:
    p_values = rerandomisation_p_values(history, simulation, progress, by)
    validity: Validity = "valid" if history.first_revised is None else "approximate"
    how = f"from {simulation.reps:,} reruns of the allocation over these outcomes and their timing"
    sides = "two-sided"
    if history.design.interim is not None:
        sides = f"a stop for {history.arms[1]} ranks above any trial that went on, then two-sided"
    which = history.arms[1] if history.design.arms == 2 else "some arm"
    better = f"for {which} being better than {history.arms[0]}"
    names = ["re-randomisation", "re-randomisation-one-sided"]
    notes = [f"{sides}, {how}; it holds even if the outcomes drift over time", better]
    if by is not None:
        names, notes = [by], [f"one-sided, {better}, {how}"]
    return [
        Test(name, _compared(history), p_value, validity, note)
        for name, p_value, note in zip(names, p_values, notes, strict=False)
    ]


def rerandomisation_p_values(
    history: History, simulation: Simulation, progress: Progress = silent, by: str | None = None
) -> list[float]:
    """Two-sided, and but for two binary arms one-sided too; or else one-sided `by` that z test.

    If the arms do not differ, each patient's outcome and its timing would be the same on any arm,
    so the real trial is one more rerun. Counting it as one keeps the level for any number of them.
    Trials are ordered by whether they stopped and then by z, so the p-value of a stopped trial
    needs none of the outcomes that it never saw.
    """
    design, trial = history.design, history.trial
    observed = _statistics(design, trial, by) - _AS_EXTREME
    if history.all_alike:
        return [1.0] * len(observed)  # z then measures only rounding, or the arms' sizes
    counts, done = np.ones(len(observed)), 1
    for reruns in rerun_trials(history.rule, history.patients, simulation):
        alike = reruns.stopped == trial.stopped
        extreme = np.where(alike, _statistics(design, reruns, by) >= observed, reruns.stopped)
        counts, done = counts + extreme.sum(axis=1), done + len(alike)
        progress("re-randomising", done - 1, simulation.reps)
    return (counts / done).tolist()


def _statistics(design: Design, trials: Trials, by: str | None) -> np.ndarray:
    if by is not None:
        return z_values(design, trials, by).max(axis=0)[np.newaxis]
    if design.two_binary_arms:
        return abs(exact_statistic(trials))[np.newaxis]
    z = z_values(design, trials)
    return np.array([abs(z).max(axis=0), z.max(axis=0)])


def _compared(history: History) -> str:
    control, other = history.arms[:2]
    return f"{other} against {control}" if history.design.arms == 2 else f"all against {control}"
