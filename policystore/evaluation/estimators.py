"""Estimates of each arm's success rate or mean from finished trials."""

import numpy as np

from policystore.designs import Design, NormalPrior
from policystore.errors import InputError
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.options import ORDERED_ESTIMATORS, augmentation


def estimate(design: Design, trials: FinishedTrials, estimator: str = "mle") -> np.ndarray:
    """Estimates by [arm, trial], NaN where undefined. `estimator` is in canonical form.

    An empty arm has no estimate, except under IPW, which is unbiased only if it counts as 0, and
    where a simulation has given it a spare normal outcome.
    """
    if trials.spare is not None and estimator not in ORDERED_ESTIMATORS:
        empty = trials.patients == 0
        total = np.where(empty, trials.spare, trials.total)
        trials = trials._replace(patients=trials.patients + empty, total=total)
    with np.errstate(divide="ignore", invalid="ignore"):
        formula = _from_course if estimator in ORDERED_ESTIMATORS else _from_final_state
        estimates = formula(design, trials, estimator)
    return estimates if estimator == "ipw" else np.where(trials.patients > 0, estimates, np.nan)


def smoothed(trials: FinishedTrials) -> np.ndarray:
    """(s + 1) / (n + 2), which is defined for an empty arm too."""
    return (trials.total + 1) / (trials.patients + 2)


def _from_final_state(design: Design, trials: FinishedTrials, estimator: str) -> np.ndarray:
    total, patients = trials.total, trials.patients
    if estimator == "mle":
        return total / patients
    if estimator == "smoothed":
        return smoothed(trials)
    if estimator.startswith("augmented"):
        return design.oriented(_augmented(design, trials, estimator))
    prior_total, prior_weight = _priors(design)
    if estimator == "posterior-mean":
        return (prior_total + total) / (prior_weight + patients)
    # A density that is unbounded at one end has its mode there.
    above = np.maximum(prior_total + total - 1, 0)
    below = np.maximum(prior_weight - prior_total + (patients - total) - 1, 0)
    return np.where(above + below > 0, above / (above + below), total / patients)


def _priors(design: Design) -> np.ndarray:
    """What they add to each arm's total, and to its patients."""
    return np.array(
        [
            (prior.mean * prior.weight, prior.weight)
            if isinstance(prior, NormalPrior)
            else (prior.a, prior.a + prior.b)
            for prior in design.priors
        ]
    ).T[:, :, np.newaxis]


def before_augmenting(
    design: Design, trials: FinishedTrials, estimator: str
) -> tuple[np.ndarray, ...]:
    """The successes and the patients, whose ratio says which arm trails the other."""
    total, patients = trials.total, trials.patients
    if estimator.startswith("augmented-posterior"):
        prior_total, prior_weight = _priors(design)
        total, patients = total + prior_total, patients + prior_weight
    return design.oriented(total, patients), patients


def _augmented(design: Design, trials: FinishedTrials, estimator: str) -> np.ndarray:
    """Extra successes for the arm that trails, which adaptation underestimates, or for both."""
    c, root, power = augmentation(estimator)
    successes, patients = before_augmenting(design, trials, estimator)
    rates = successes / patients
    growth = np.log(trials.patients.sum(axis=0) + 1) ** (1 / root) if root else 1
    gains = (rates < rates[::-1]) | ("both" in estimator)
    extra = np.where(gains, c * growth * rates**power, 0)
    return (successes + extra) / (patients + extra)


def _from_course(design: Design, trials: FinishedTrials, estimator: str) -> np.ndarray:
    course, size = trials.course, trials.patients.sum(axis=0)
    if course is None:
        raise InputError(f"{estimator} depends on the order of events, which is not known here")
    if estimator == "ipw":
        return course.weighted_total / size
    if estimator == "normalised-ipw":
        return course.weighted_total / course.weights
    if estimator == "augmented-ht":
        return (trials.total + (size - trials.patients) * course.first_outcome) / size
    if estimator == "fixed-branch":
        return course.fixed_total / course.fixed_patients
    patients = trials.patients - course.fixed_patients
    return np.where(patients > 0, (trials.total - course.fixed_total) / patients, np.nan)
