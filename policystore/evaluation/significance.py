"""Tests and intervals for finished trials. The exact test is in `exact`, as it needs the design."""

from statistics import NormalDist

import numpy as np

from policystore.compiler import kernel
from policystore.designs import Design
from policystore.designs.final_tests import AS_EXTREME, fisher_p_value
from policystore.evaluation.estimators import smoothed
from policystore.evaluation.finished_trials import FinishedTrials


def fisher_p_values(trials: FinishedTrials) -> np.ndarray:
    """Fisher's two-sided test: the chance of the tables no more likely than the one observed."""
    p_values = np.empty(len(trials.stopped))
    patients, total = (np.ascontiguousarray(each, float) for each in trials[:2])
    kernel(_fisher_all)(patients, total, p_values)
    return p_values


def _fisher_all(patients: np.ndarray, total: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(out)):
        out[at] = fisher_p_value(total[0, at], patients[0, at], total[1, at], patients[1, at])


def wald(trials: FinishedTrials) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed rate of A minus that of B, and its standard error: infinite for an empty arm."""
    rates, variances = wald_parts(trials)
    return rates[0] - rates[1], np.sqrt(variances.sum(axis=0))


def wald_parts(trials: FinishedTrials) -> tuple[np.ndarray, np.ndarray]:
    """Each arm's smoothed rate, and its variance."""
    rates = smoothed(trials)
    with np.errstate(divide="ignore"):
        return rates, rates * (1 - rates) / trials.patients


def wald_quantile(alpha: float) -> float:
    """The standard errors that a two-sided interval reaches on each side."""
    return -NormalDist().inv_cdf(alpha / 2)


def wald_interval(trials: FinishedTrials, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """The two-sided interval, of level 1 - alpha, for the rate of A minus that of B."""
    difference, error = wald(trials)
    reach = wald_quantile(alpha) * error
    return difference - reach, difference + reach


def wald_rejects(design: Design, trials: FinishedTrials, test: str, alpha: float) -> np.ndarray:
    """`wald` is two-sided; `wald-a` and `wald-b` look only for that arm being the better."""
    difference, error = wald(trials)
    z = design.sign * difference / error
    if test == "wald":
        return abs(z) >= wald_quantile(alpha)
    return (z if test == "wald-a" else -z) >= -NormalDist().inv_cdf(alpha)


def exact_statistic(trials: FinishedTrials) -> np.ndarray:
    """The z by whose size the exact test orders trials. It is finite for an empty arm too."""
    rates = smoothed(trials)
    variance = (rates * (1 - rates) / (trials.patients + 2)).sum(axis=0)
    return (rates[0] - rates[1]) / np.sqrt(variance)


def look_statistic(trials: FinishedTrials) -> np.ndarray:
    """The size of that z, but 0 where all the outcomes are alike."""
    total = trials.total.sum(axis=0)
    return abs(exact_statistic(trials)) * ((total > 0) & (total < trials.patients.sum(axis=0)))


def crossing(trials: FinishedTrials, boundary: float) -> np.ndarray:
    return look_statistic(trials) >= boundary - AS_EXTREME


def z_statistics(design: Design, trials: FinishedTrials, pooled: bool = False) -> np.ndarray:
    """Each later arm against the control, by [arm - 1, trial]; positive when the arm did better.

    The variance is sigma squared if the design gives it, and else the sample's. The statistic is 0
    where it is undefined, as when a sample variance rests on fewer than two patients. If `pooled`,
    which is for binary outcomes, the two arms share the variance of their joint rate.
    """
    patients, total = trials.patients, trials.total
    with np.errstate(divide="ignore", invalid="ignore"):
        means = total / patients
        if pooled:
            joint = (total[1:] + total[0]) / (patients[1:] + patients[0])
            variance = joint * (1 - joint) * (1 / patients[1:] + 1 / patients[0])
            return np.nan_to_num(design.sign * (means[1:] - means[0]) / np.sqrt(variance))
        if design.sigma is not None:
            if trials.spare is not None:
                means = np.where(patients == 0, trials.spare, means)
            variances = design.sigma**2 / np.maximum(patients, 1)
        else:
            squares = total * (1 - means) if trials.squares is None else trials.squares
            variances = np.where(patients > 1, squares / (patients * (patients - 1.0)), np.nan)
        z = design.sign * (means[1:] - means[0]) / np.sqrt(variances[1:] + variances[0])
    return np.nan_to_num(z, nan=0.0, posinf=np.inf, neginf=-np.inf)
