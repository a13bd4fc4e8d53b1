"""Intervals from reruns of the whole design, with the trial's own estimates taken as the truth."""

import statistics
from collections.abc import Iterator

import numpy as np

from policystore.allocation import Patient
from policystore.analysis.findings import Interval
from policystore.analysis.history import History, pair
from policystore.designs import Design
from policystore.evaluation.estimators import estimate, smoothed
from policystore.evaluation.finished_trials import Trials
from policystore.evaluation.measures import finite
from policystore.evaluation.options import Simulation
from policystore.evaluation.scenarios import Scenario
from policystore.evaluation.significance import wald
from policystore.evaluation.simulation.batches import rerun_trials
from policystore.progress import Progress, silent


def differences(design: Design, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """Each later arm less the control, and its usual standard error, by [arm - 1, trial].

    Rates are smoothed. A standard error is not finite if an arm has too few outcomes for one.
    """
    if design.outcome == "binary":
        found = np.array([wald(pair(trials, arm, 0)) for arm in range(1, design.arms)])
        return found[:, 0], found[:, 1]
    means = estimate(design, trials)
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = _variances(design, trials) / trials.patients
    return means[1:] - means[0], np.sqrt(variances[1:] + variances[0])


def _variances(design: Design, trials: Trials) -> np.ndarray:
    if design.sigma is not None or trials.squares is None:
        return np.full(trials.patients.shape, (design.sigma or 0) ** 2)
    return trials.squares / np.where(trials.patients > 1, trials.patients - 1, np.nan)


def fitted(design: Design, trial: Trials) -> Scenario | None:
    """The truth that the reruns assume; None if the outcomes do not give one."""
    if design.outcome == "binary":
        return Scenario(tuple(smoothed(trial)[:, 0].tolist()))
    variances = _variances(design, trial)[:, 0]
    known = variances > 0
    if not known.any() or not trial.patients.all():
        return None
    # An arm with one outcome, or with all alike, borrows the spread of the others.
    pooled = np.average(variances[known], weights=trial.patients[known, 0])
    sds = np.sqrt(np.where(known, variances, pooled))
    return Scenario(tuple(estimate(design, trial)[:, 0].tolist()), tuple(sds.tolist()))


def bootstrap_intervals(
    history: History, alpha: float, simulation: Simulation, progress: Progress = silent
) -> list[Interval]:
    """Percentile, basic and studentised intervals for each arm that can be set beside control."""
    design, trial = history.design, history.trial
    truth = fitted(design, trial)
    if truth is None or not trial.patients[0, 0]:
        return []
    batches, done = [], 0
    for reruns in rerun_trials(history.rule, _as_planned(history), simulation, truth):
        batches.append(differences(design, reruns))
        done += len(reruns.stopped)
        progress("bootstrapping", done, simulation.reps)
    resampled = np.concatenate(batches, axis=2)
    observed = np.array(differences(design, trial))[:, :, 0]
    reach = 1 if design.outcome == "binary" else np.inf
    return [
        Interval(
            f"bootstrap-{method}",
            f"{history.arms[arm + 1]} - {history.arms[0]}",
            finite(observed[0, arm]),
            finite(max(low, -reach)),
            finite(min(high, reach)),
            "approximate",
        )
        for arm in np.flatnonzero(trial.patients[1:, 0]).tolist()
        for method, (low, high) in _ends(observed[:, arm], resampled[:, arm], alpha)
    ]


def _ends(
    observed: np.ndarray, resampled: np.ndarray, alpha: float
) -> Iterator[tuple[str, np.ndarray]]:
    (difference, error), (reruns, errors) = observed, resampled
    tails = [alpha / 2, 1 - alpha / 2]
    quantiles = np.quantile(reruns, tails)
    yield "percentile", quantiles
    yield "basic", 2 * difference - quantiles[::-1]
    usable = np.isfinite(errors) & (errors > 0)
    if usable.any() and 0 < error < np.inf:
        pivots = (reruns[usable] - difference) / errors[usable]
        yield "studentised", difference - error * np.quantile(pivots, tails)[::-1]


def _as_planned(history: History) -> list[Patient]:
    """The patients, and those whom the look turned away: a rerun may go on where this stopped."""
    patients = list(history.patients)
    if not history.stopped:
        return patients
    arrivals = history.rule.arrivals(patients)
    wait = statistics.median_low([when - place - 1 for when, _, place in arrivals] or [0])
    later = range(len(patients) + 1, history.design.size + 1)
    return patients + [Patient(0, 0, number + wait) for number in later]
