"""Tests that keep their level under the design, from reruns of its allocation."""

import numpy as np

from policystore.analysis.findings import Test, Validity
from policystore.analysis.history import History
from policystore.designs import Design
from policystore.evaluation.exact.forward_pass import without_futility
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.measures import z_values
from policystore.evaluation.options import Options
from policystore.evaluation.significance import exact_statistic, look_statistic
from policystore.evaluation.simulation.batches import rerun_trials
from policystore.progress import Progress, silent

_AS_EXTREME = 1e-7  # a rerun that repeats the trial sums its outcomes in another order


def rerandomised(
    history: History, options: Options, progress: Progress, by: str | None = None
) -> list[Test]:
    p_values = rerandomisation_p_values(history, options, progress, by)
    validity: Validity = "approximate" if history.revised else "valid"
    how = f"from {options.reps:,} reruns of the allocation over these outcomes and their timing"
    sides = "two-sided"
    if history.design.stopping.one_sided:
        sides = f"a stop for {history.arms[1]} ranks above any trial that went on, then two-sided"
    if history.design.tests_by_boundary:
        sides = "two-sided, ranking trials as the boundary test does"
    which = history.arms[1] if history.design.arms == 2 else "some arm"
    better = f"for {which} being better than {history.arms[0]}"
    names = ["re-randomisation", "re-randomisation-one-sided"]
    notes = [f"{sides}, {how}; it holds even if the outcomes drift over time", better]
    if by is not None:
        names, notes = [by], [f"one-sided, {better}, {how}"]
    return [
        Test(name=name, of=history.compared, p_value=p_value, validity=validity, note=note)
        for name, p_value, note in zip(names, p_values, notes, strict=False)
    ]


def rerandomisation_p_values(
    history: History, options: Options, progress: Progress = silent, by: str | None = None
) -> list[float]:
    """Two-sided, and but for two binary arms one-sided too; or else one-sided `by` that z test.

    If the arms do not differ, each patient's outcome and its timing would be the same on any arm,
    so the real trial is one more rerun. Counting it as one keeps the level for any number of them.
    Trials are ordered by whether they stopped and then by z, so the p-value of a stopped trial
    needs none of the outcomes that it never saw.
    """
    design, trial = history.design, history.ranked
    if design.tests_by_boundary:
        return [_stagewise(history, options, progress)]
    observed = ranking(design, trial, by) - _AS_EXTREME
    if history.all_alike:
        return [1.0] * len(observed)  # z then measures only rounding, or the arms' sizes
    counts, done = np.ones(len(observed)), 1
    for reruns in rerun_trials(history.rule, history.patients, options):
        alike = reruns.stopped == trial.stopped
        extreme = np.where(alike, ranking(design, reruns, by) >= observed, reruns.stopped)
        counts, done = counts + extreme.sum(axis=1), done + len(alike)
        progress("re-randomising", done - 1, options.reps)
    return (counts / done).tolist()


def _stagewise(history: History, options: Options, progress: Progress) -> float:
    """Futility does not bind, so no rerun stops for it."""
    if history.ending is None:
        return 1.0
    (stage, size), design = history.ending, history.design
    step, count, done = (*design.stopping.steps, design.size)[stage], 1, 1
    for reruns in rerun_trials(without_futility(history.rule), history.patients, options):
        assert reruns.conduct is not None
        steps = np.where(reruns.stopped, reruns.conduct.crossed_at, design.size)
        sizes = np.where(reruns.stopped, reruns.conduct.crossed_by, look_statistic(reruns))
        extreme = (steps < step) | ((steps == step) & (sizes >= size - _AS_EXTREME))
        count, done = count + int(extreme.sum()), done + len(steps)
        progress("re-randomising", done - 1, options.reps)
    return count / done


def ranking(design: Design, trials: FinishedTrials, by: str | None = None) -> np.ndarray:
    """By [p-value, trial], the statistic that is larger in a more extreme trial."""
    if by is not None:
        return z_values(design, trials, by).max(axis=0)[np.newaxis]
    if design.two_binary_arms:
        return abs(exact_statistic(trials))[np.newaxis]
    z = z_values(design, trials)
    return np.array([abs(z).max(axis=0), z.max(axis=0)])
