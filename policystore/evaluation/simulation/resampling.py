"""How the bootstrap intervals do, from the bootstrap of every simulated trial."""

from dataclasses import replace

import numpy as np

from policystore.evaluation.bootstrap import differences, fitted, intervals
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.measure_names import BOOTSTRAPS
from policystore.evaluation.measures import Truth
from policystore.evaluation.options import MOST_REPS
from policystore.evaluation.simulation.batches import Run


def bootstrap_columns(
    run: Run, truth: Truth, trials: FinishedTrials, numbers: range, resamples: int, alpha: float
) -> dict[str, np.ndarray]:
    """By measure, each trial's figure; NaN if it has no such interval.

    Reruns have the same delay and dropout, and no drift. Their numbers lie beyond all others.
    """
    design, arm = truth.design, max(truth.compared)
    observed = np.array(differences(design, trials))[:, arm - 1]
    steady = replace(run, settings=run.settings._replace(drift=0.0))
    ends = {method: np.full((2, len(numbers)), np.nan) for method in BOOTSTRAPS}
    for at, number in enumerate(numbers):
        squares = None if trials.squares is None else trials.squares[:, [at]]
        one = FinishedTrials(
            trials.patients[:, [at]], trials.total[:, [at]], trials.stopped[[at]], squares
        )
        if one.patients[[0, arm]].all() and (estimates := fitted(design, one)):
            first = 2 * MOST_REPS + number * resamples
            reruns, *_ = replace(steady, scenario=estimates).batch(range(first, first + resamples))
            resampled = np.array(differences(design, reruns))[:, arm - 1]
            for method, found in intervals(design, observed[:, at], resampled, alpha):
                ends[method][:, at] = found
    true, columns = truth.means[arm] - truth.means[0], dict[str, np.ndarray]()
    for method, (low, high) in ends.items():
        covers = np.where(np.isnan(low), np.nan, (low <= true) & (true <= high))
        stem = BOOTSTRAPS[method]
        columns |= {f"{stem}_coverage": covers, f"{stem}_width": high - low}
    return columns
