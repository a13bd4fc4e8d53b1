"""Intervals from reruns of the whole design, with a trial's own estimates taken as the truth."""

from collections.abc import Iterator

import numpy as np

from policystore.designs import Design
from policystore.evaluation.estimators import estimate, smoothed
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.scenarios import Scenario
from policystore.evaluation.significance import wald


def pair(trials: FinishedTrials, first: int, second: int) -> FinishedTrials:
    """Two of the arms, as trials of their own."""
    arms = [first, second]
    return FinishedTrials(trials.patients[arms], trials.total[arms], trials.stopped)


def differences(design: Design, trials: FinishedTrials) -> tuple[np.ndarray, np.ndarray]:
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


def _variances(design: Design, trials: FinishedTrials) -> np.ndarray:
    if design.sigma is not None or trials.squares is None:
        return np.full(trials.patients.shape, (design.sigma or 0) ** 2)
    return trials.squares / np.where(trials.patients > 1, trials.patients - 1, np.nan)


def fitted(design: Design, trial: FinishedTrials) -> Scenario | None:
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


def intervals(
    design: Design, observed: np.ndarray, resampled: np.ndarray, alpha: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Each method's ends, from one arm's `differences` in the trial and in its reruns."""
    reach = 1 if design.outcome == "binary" else np.inf
    return ((name, ends.clip(-reach, reach)) for name, ends in _ends(observed, resampled, alpha))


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
