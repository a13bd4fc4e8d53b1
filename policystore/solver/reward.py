"""The final reward of a power-constrained design.

Where the test rejects, a state x is worth the sum over the multipliers of weight L(x; θ) / m(x),
with L the likelihood and m its prior mean. The prior mean of that is the sum of weight times the
chance of rejecting at θ. It takes no logarithm, so that it is the same on every processor.
"""

from functools import lru_cache

import numpy as np

from policystore.compiler import kernel
from policystore.designs import BetaPrior, Multipliers, TableSpec
from policystore.designs.final_tests import rejects


class Reward:
    def __init__(self, spec: TableSpec, multipliers: Multipliers) -> None:
        self._test = multipliers.threshold
        rows = [row for row in multipliers.rows if row[2]] or [(0.5, 0.5, 0.0)]
        self._weights = np.array([row[2] for row in rows])
        self._ratios = [
            np.stack([_ratios(prior, row[arm], spec.horizon) for row in rows], axis=1)
            for arm, prior in enumerate((spec.prior_a, spec.prior_b))
        ]

    def of(self, n_a: int, n_b: int) -> np.ndarray:
        """By [sA, sB]."""
        out, rejected = np.zeros((n_a + 1, n_b + 1)), _rejected(*self._test, n_a, n_b)
        kernel(_add_up)(self._weights, self._ratios[0][n_a], self._ratios[1][n_b], out)
        return out * rejected


def _add_up(weights: np.ndarray, on_a: np.ndarray, on_b: np.ndarray, out: np.ndarray) -> None:
    for s_a in range(len(out)):
        row = out[s_a]
        for each in range(len(weights)):
            scale, ratios = weights[each] * on_a[each, s_a], on_b[each]
            for s_b in range(len(row) if abs(scale) > 1e-100 else 0):
                row[s_b] += scale * ratios[s_b]


@lru_cache(maxsize=128)
def _ratios(prior: BetaPrior, rate: float, horizon: int) -> np.ndarray:
    """One arm's L / m by [patients, successes].

    Each comes from the neighbour that is nearer to the rate, so none from one that has underflowed.
    """
    ratios = np.zeros((horizon + 1, horizon + 1))
    ratios[0, 0] = 1
    for n in range(horizon):
        s, before, weight = np.arange(n + 1.0), ratios[n, : n + 1], prior.a + prior.b + n
        won, lost = before * rate / (prior.a + s), before * (1 - rate) / (prior.b + (n - s))
        split = min(int(rate * (n + 1)), n) + 1
        ratios[n + 1, : n + 2] = weight * np.concatenate([lost[:split], won[split - 1 :]])
    return np.where(ratios > 1e-100, ratios, 0)


@lru_cache(maxsize=1024)
def _rejected(test: int, limit: float, n_a: int, n_b: int) -> np.ndarray:
    out = np.empty((n_a + 1, n_b + 1), np.bool_)
    kernel(_mark)(test, limit, out)
    return out


def _mark(test: int, limit: float, out: np.ndarray) -> None:
    n_a, n_b = out.shape[0] - 1.0, out.shape[1] - 1.0
    for s_a in range(out.shape[0]):
        for s_b in range(out.shape[1]):
            out[s_a, s_b] = rejects(test, limit, float(s_a), n_a, float(s_b), n_b)
