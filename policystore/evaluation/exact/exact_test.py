"""The test that a design's own law makes exact.

When the rates are equal, the law of the final state given the patients and the successes in all
does not depend on the rate. The p-value is that law's chance of a |z| at least as large.
"""

import numpy as np

from policystore.compiler import in_order
from policystore.evaluation.exact.binomials import log_choose
from policystore.evaluation.exact.final_states import FinalLaw
from policystore.evaluation.exact.layer import Layer
from policystore.evaluation.finished_trials import Trials
from policystore.evaluation.significance import ROUNDING, exact_statistic

AS_EXTREME = 1e-9  # statistics this close count as equal

_REACH = 10.0  # hypergeometric s.d.s, and as many successes again, past which nothing counts


def exact_p_value(law: FinalLaw, trial: Trials) -> float | None:
    """Of one trial that ran to its end or was stopped; None if the design cannot end so."""
    step, total = int(trial.patients.sum()), int(trial.total.sum())
    for layer in law.layers:
        if layer.step == step:
            sizes, chances = _given_total(layer, total, np.inf)
            if chances.any():
                extreme = sizes >= abs(exact_statistic(trial)[0]) - AS_EXTREME
                return float(chances[extreme].sum() / chances.sum())
    return None


def exact_rejects(law: FinalLaw, trials: Trials, alpha: float) -> np.ndarray:
    """Whether each trial's p-value is at most alpha."""
    steps, totals = trials.patients.sum(axis=0), trials.total.sum(axis=0).astype(int)
    critical = np.full(len(steps), np.inf)
    for layer in law.layers:
        if (here := steps == layer.step).any():
            critical[here] = criticals(law, layer, alpha)[totals[here]]
    return abs(exact_statistic(trials)) - AS_EXTREME > critical


def criticals(law: FinalLaw, layer: Layer, alpha: float) -> np.ndarray:
    """For each total, the largest |z| that is reached with a chance above alpha."""

    def critical(total: int) -> float:
        sizes, chances = _given_total(layer, total, _REACH)
        counted = chances > 1e-19 * alpha * chances.max()
        sizes, chances = sizes[counted], chances[counted]
        order = np.argsort(-sizes)
        tails = np.cumsum(chances[order])
        kept = np.flatnonzero(tails > alpha * ROUNDING * tails[-1:].sum())
        return float(sizes[order[kept[0]]]) if len(kept) else np.inf

    if (layer.step, alpha) not in law.criticals:
        law.criticals[layer.step, alpha] = np.array(list(in_order(critical, range(layer.step + 1))))
    return law.criticals[layer.step, alpha]


def _given_total(layer: Layer, total: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The |z| of the states with this total, and their chances but for a common factor."""
    step, n_a = layer.step, np.arange(layer.step + 1)
    mean = total * n_a / step
    spread = reach * (1 + np.sqrt(mean * (step - total) * (step - n_a)) / step)
    low = np.maximum(np.maximum(total - (step - n_a), 0), np.floor(mean - spread)).astype(int)
    high = np.minimum(np.minimum(n_a, total), np.ceil(mean + spread)).astype(int) + 1
    n_a = n_a.repeat(high - low)
    s_a = np.arange(len(n_a)) + (high - np.cumsum(high - low))[n_a]
    patients, successes = np.array([n_a, step - n_a]), np.array([s_a, total - s_a])
    ways = log_choose(patients, successes).sum(axis=0) - log_choose(step, total)
    sizes = abs(exact_statistic(Trials(patients, successes, np.zeros(len(n_a), bool))))
    return sizes, layer.at(n_a, *successes) * np.exp(ways)
