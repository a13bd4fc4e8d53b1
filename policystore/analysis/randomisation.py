"""Tests that keep their level under the design: its exact law, or reruns of its allocation."""

import math

import numpy as np

from policystore.analysis.findings import Test, Validity
from policystore.analysis.history import History
from policystore.designs import Design
from policystore.evaluation.exact.final_states import final_law
from policystore.evaluation.finished_trials import Trials
from policystore.evaluation.limits import forward_pass_cost, why_not_exact
from policystore.evaluation.measures import z_values
from policystore.evaluation.options import Simulation
from policystore.evaluation.significance import exact_statistic
from policystore.evaluation.simulation.batches import rerun_trials
from policystore.progress import Progress, silent

_AS_EXTREME = 1e-7  # a rerun that repeats the trial sums its outcomes in another order
# Seconds on one core, by an estimate in closed form, so that no machine chooses the test.
_LONGEST_PASS = 12.0


def design_tests(history: History, simulation: Simulation, progress: Progress) -> list[Test]:
    """The tests of "the arms do not differ" that suit this trial, the one to quote first."""
    tests = []
    exact = _exact(history, progress) if _has_law(history) else None
    # Given that a trial stopped, its exact test cannot count the stopping as evidence.
    if exact is None or history.design.interim is not None:
        tests += _rerandomised(history, simulation, progress)
    return tests + ([exact] if exact else [])


def _has_law(history: History) -> bool:
    design = history.design
    seconds = forward_pass_cost(design).seconds
    seconds += math.comb(design.size + 3, 4) * history.rule.traits.seconds_a_state
    ended = history.stopped or len(history.patients) == design.size
    return (
        why_not_exact(design) is None
        and not history.rule.traits.draws
        and seconds <= _LONGEST_PASS
        and ended
        and history.immediate
        and history.first_revised is None
    )


def _exact(history: History, progress: Progress) -> Test | None:
    (p_value,) = final_law(history.rule, progress).p_values(history.trial)
    note = "two-sided, from every trial that the design can give with as many successes"
    if history.design.interim is not None:
        note += " and patients"
    if np.isnan(p_value):
        return None
    p_value = 1.0 if history.all_alike else min(float(p_value), 1.0)
    return Test("exact", _compared(history), p_value, "valid", note)


def _rerandomised(history: History, simulation: Simulation, progress: Progress) -> list[Test]:
    p_values = rerandomisation_p_values(history, simulation, progress)
    validity: Validity = "valid" if history.first_revised is None else "approximate"
    how = f"from {simulation.reps:,} reruns of the allocation over these outcomes and their timing"
    sides = "two-sided"
    if history.design.interim is not None:
        sides = f"a stop for {history.arms[1]} ranks above any trial that went on, then two-sided"
    which = history.arms[1] if history.design.arms == 2 else "some arm"
    names = ("re-randomisation", "re-randomisation-one-sided")
    notes = (f"{sides}, {how}", f"for {which} being better than {history.arms[0]}")
    return [
        Test(name, _compared(history), p_value, validity, note)
        for name, p_value, note in zip(names, p_values, notes, strict=False)
    ]


def rerandomisation_p_values(
    history: History, simulation: Simulation, progress: Progress = silent
) -> list[float]:
    """Two-sided, and but for two binary arms one-sided too.

    If the arms do not differ, each patient's outcome and its timing would be the same on any arm,
    so the real trial is one more rerun. Counting it as one keeps the level for any number of them.
    Trials are ordered by whether they stopped and then by z, so the p-value of a stopped trial
    needs none of the outcomes that it never saw.
    """
    design, trial = history.design, history.trial
    observed = _statistics(design, trial) - _AS_EXTREME
    if history.all_alike:
        return [1.0] * len(observed)  # z then measures only rounding, or the arms' sizes
    counts, done = np.ones(len(observed)), 1
    for reruns in rerun_trials(history.rule, history.patients, simulation):
        alike = reruns.stopped == trial.stopped
        extreme = np.where(alike, _statistics(design, reruns) >= observed, reruns.stopped)
        counts, done = counts + extreme.sum(axis=1), done + len(alike)
        progress("re-randomising", done - 1, simulation.reps)
    return (counts / done).tolist()


def _statistics(design: Design, trials: Trials) -> np.ndarray:
    if design.two_binary_arms:
        return abs(exact_statistic(trials))[np.newaxis]
    z = z_values(design, trials)
    return np.array([abs(z).max(axis=0), z.max(axis=0)])


def _compared(history: History) -> str:
    control, other = history.arms[:2]
    return f"{other} against {control}" if history.design.arms == 2 else f"all against {control}"
