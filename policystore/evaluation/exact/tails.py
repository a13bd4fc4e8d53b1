"""The distribution of |z| in a layer when the rates are equal, given the successes in all.

It does not depend on the common rate, and the exact tests and the looks are built on it.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from policystore.compiler import in_order
from policystore.designs.final_tests import AS_EXTREME, ROUNDING
from policystore.evaluation.exact.binomials import log_choose
from policystore.evaluation.exact.weight_layer import WeightLayer
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.significance import exact_statistic

REACH = 10.0  # hypergeometric s.d.s, and as many successes again, past which nothing counts


def given_total(layer: WeightLayer, total: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The |z| of the states with this total, and the chance of each given the total."""
    step, n_a = layer.step, np.arange(layer.step + 1)
    mean = total * n_a / step
    spread = reach * (1 + np.sqrt(mean * (step - total) * (step - n_a)) / step)
    low = np.maximum(np.maximum(total - (step - n_a), 0), np.floor(mean - spread)).astype(int)
    high = np.minimum(np.minimum(n_a, total), np.ceil(mean + spread)).astype(int) + 1
    n_a = n_a.repeat(high - low)
    s_a = np.arange(len(n_a)) + (high - np.cumsum(high - low))[n_a]
    patients, successes = np.array([n_a, step - n_a]), np.array([s_a, total - s_a])
    ways = log_choose(patients, successes).sum(axis=0) - log_choose(step, total)
    sizes = abs(exact_statistic(FinishedTrials(patients, successes, np.zeros(len(n_a), bool))))
    return sizes, layer.at(n_a, *successes) * np.exp(ways)


@dataclass(frozen=True)
class Tails:
    """By total: each |z| negated, in rising order, and the chance of one at least as extreme.

    A total at which all the outcomes are alike has none, as it is no evidence.
    """

    keys: list[np.ndarray]
    chances: list[np.ndarray]

    @classmethod
    def of(cls, layer: WeightLayer) -> "Tails":
        def tail(total: int) -> tuple[np.ndarray, np.ndarray]:
            sizes, chances = given_total(layer, total, REACH)
            counted = (chances > 1e-25) & (0 < total < layer.step)
            order = np.argsort(keys := -sizes[counted])
            keys, upto = keys[order], np.cumsum(chances[counted][order])
            return keys, upto[np.searchsorted(keys, keys + AS_EXTREME, "right") - 1]

        found = list(in_order(tail, range(layer.step + 1)))
        return cls([keys for keys, _ in found], [chances for _, chances in found])

    def beyond(self, size: float) -> np.ndarray:
        """By total, the chance of a |z| of at least this size."""
        return self._chances_upto(self.keys, AS_EXTREME - size)

    def as_rare(self, p_value: float) -> np.ndarray:
        """By total, the chance of an exact p-value of at most this, in a trial with no look."""
        return self._chances_upto(self.chances, p_value * ROUNDING)

    def _chances_upto(self, rising: list[np.ndarray], limit: float) -> np.ndarray:
        counts = (np.searchsorted(each, limit, "right") for each in rising)
        return np.array(
            [own[n - 1] if n else 0 for own, n in zip(self.chances, counts, strict=True)]
        )


def last_allowed(values: list[np.ndarray], too_much: Callable[[float], bool]) -> float | None:
    """The largest of these values that is not `too_much`, which holds from some value on."""
    rising = np.unique(np.concatenate(values))
    count = bisect_left(rising, True, key=too_much)
    return float(rising[count - 1]) if count else None
