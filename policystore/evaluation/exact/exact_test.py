"""The tests that a design's own distribution makes exact.

When the rates are equal, the distribution of the final state, given the patients and the successes
in all, does not depend on the rate. The p-value is its probability of a |z| at least as large.

That test is conservative, as the distribution is discrete. The unconditional one takes its p-value
as a statistic, and rejects the widest set of small ones whose chance is within alpha at every rate.
"""

import numpy as np

from policystore.compiler import in_order
from policystore.designs.final_tests import AS_EXTREME, ROUNDING
from policystore.evaluation.exact.final_states import FinalDistribution
from policystore.evaluation.exact.tails import REACH, Tails, given_total, last_allowed
from policystore.evaluation.exact.type_i_error import NullCurve
from policystore.evaluation.exact.weight_layer import WeightLayer
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.significance import exact_statistic


def exact_p_value(distribution: FinalDistribution, trial: FinishedTrials) -> float | None:
    """Of one trial that ran to its end or was stopped; None if the design cannot end so."""
    step, total = int(trial.patients.sum()), int(trial.total.sum())
    for layer in distribution.layers:
        if layer.step == step:
            sizes, chances = given_total(layer, total, np.inf)
            if chances.any():
                extreme = sizes >= abs(exact_statistic(trial)[0]) - AS_EXTREME
                return float(chances[extreme].sum() / chances.sum())
    return None


def unconditional_p_value(distribution: FinalDistribution, trial: FinishedTrials) -> float | None:
    """Of one trial of a design that has no look; None if the design cannot end so."""
    if (p_value := exact_p_value(distribution, trial)) is None:
        return None
    if trial.total.sum() in (0, distribution.size):
        return 1.0
    return NullCurve(Tails.of(distribution.layers[-1]).as_rare(p_value)).bound()[0]


def exact_rejects(
    distribution: FinalDistribution, trials: FinishedTrials, test: str, alpha: float
) -> np.ndarray:
    """Whether each trial's p-value is at most alpha."""
    steps, totals = trials.patients.sum(axis=0), trials.total.sum(axis=0).astype(int)
    critical = np.full(len(steps), np.inf)
    for layer in distribution.layers:
        if (here := steps == layer.step).any():
            critical[here] = criticals(distribution, layer, test, alpha)[totals[here]]
    return abs(exact_statistic(trials)) - AS_EXTREME > critical


def criticals(
    distribution: FinalDistribution, layer: WeightLayer, test: str, alpha: float
) -> np.ndarray:
    """For each total, the largest |z| at which the `exact` or `unconditional` test accepts."""
    if (key := (test, layer.step, alpha)) not in distribution.criticals:
        distribution.criticals[key] = (_conditional if test == "exact" else _unconditional)(
            layer, alpha
        )
    return distribution.criticals[key]


def _unconditional(layer: WeightLayer, alpha: float) -> np.ndarray:
    tails = Tails.of(layer)
    widest = last_allowed(tails.chances, lambda p: NullCurve(tails.as_rare(p)).exceeds(alpha))
    counts = (np.searchsorted(each, (widest or 0) * ROUNDING, "right") for each in tails.chances)
    return np.array(
        [-keys[n] if n < len(keys) else np.inf for keys, n in zip(tails.keys, counts, strict=True)]
    )


def _conditional(layer: WeightLayer, alpha: float) -> np.ndarray:
    def critical(total: int) -> float:
        sizes, chances = given_total(layer, total, REACH)
        counted = chances > 1e-19 * alpha * chances.max()
        sizes, chances = sizes[counted], chances[counted]
        order = np.argsort(-sizes)
        tails = np.cumsum(chances[order])
        kept = np.flatnonzero(tails > alpha * ROUNDING * tails[-1:].sum())
        return float(sizes[order[kept[0]]]) if len(kept) else np.inf

    return np.array(list(in_order(critical, range(layer.step + 1))))
