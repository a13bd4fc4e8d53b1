"""Boschloo's test: Fisher's, at the largest nominal level that a fair coin can afford.

Fisher's test is conservative. This one rejects where Fisher's two-sided p is at most c, the largest
attainable p at which equal randomisation of n patients keeps the level at every common rate.
Boschloo (1970) fixed the arms' sizes; here they are binomial, so other software gives other values.
"""

import math
from functools import lru_cache

import numpy as np

from policystore.compiler import kernel
from policystore.designs.final_tests import ROUNDING, critical_z, fisher_p_value
from policystore.evaluation.exact.binomials import binomial_rows
from policystore.evaluation.exact.type_i_error import NullCurve


def fisher_alpha(size: int, alpha: float) -> float:
    """The level at which Fisher's test is Boschloo's at `alpha`, in a trial of this size."""
    return max(threshold(size, alpha), alpha)


@lru_cache(maxsize=256)
def threshold(size: int, alpha: float) -> float:
    """c, by bisection among the attainable p-values; 0 if none is small enough."""
    coin = _FairCoin(size)
    coin.error(alpha)  # which Fisher's test keeps, given the arms' sizes and so on average
    allowed, following, too_much = coin.below.max(), coin.above.min(), 1.0
    while following * ROUNDING < too_much:
        limit = min((following + too_much) / 2, 1.1 * following)
        if coin.error(limit).exceeds(alpha):
            too_much = min(coin.below.max(), limit)
        else:
            allowed, following = coin.below.max(), coin.above.min()
    return float(allowed)


def p_value(size: int, fisher_p: float) -> float:
    """The largest chance, at any common rate, that a fair coin gives so small a Fisher p."""
    if fisher_p * ROUNDING >= 1:
        return 1.0
    return _FairCoin(size).error(fisher_p).bound()[0] if fisher_p > 1e-250 else fisher_p


class _FairCoin:
    """Given nA and the successes in all, the chance of a Fisher p of at most some limit is the
    largest attainable p within that limit. `below` has those, and `above` the next ones up.

    Both are by [nA, successes], each only up to half of the patients: the rest are mirror images.
    """

    def __init__(self, size: int) -> None:
        self._size, halves = size, np.arange(size // 2 + 1)
        self._of_n_a = binomial_rows(size, [0.5])[0, halves] * (1 + (2 * halves < size))
        self.below, self.above = np.zeros((2, len(halves), len(halves)))

    def error(self, limit: float) -> NullCurve:
        z = critical_z(min(limit, 1) / 2)
        kernel(_bracket_all)(float(self._size), limit * ROUNDING, z, self.below, self.above)
        totals = np.arange(self._size + 1)
        return NullCurve((self._of_n_a @ self.below)[np.minimum(totals, self._size - totals)])


def _bracket_all(size: float, limit: float, z: float, below: np.ndarray, above: np.ndarray) -> None:
    for n_a in range(len(below)):
        for total in range(len(below)):
            if not below[n_a, total] <= limit < above[n_a, total]:
                ends = _bracket(float(n_a), size - n_a, float(total), limit, z)
                below[n_a, total], above[n_a, total] = ends


def _bracket(n_a: float, n_b: float, total: float, limit: float, z: float) -> tuple[float, float]:
    """p falls away on both sides of the likeliest table. Each side's search starts at `z` s.d.s."""
    size, below, above = n_a + n_b, 0.0, math.inf
    mode = np.floor((total + 1) * (n_a + 1) / (size + 2))
    reach = np.ceil(z * math.sqrt(n_a * n_b * total * (size - total) / size**3))
    for outward, room in ((1.0, min(n_a, total) - mode), (-1.0, mode - max(total - n_b, 0.0))):
        steps, move = min(reach, room), 0.0
        while 0 <= steps <= room:
            s_a = mode + outward * steps
            p = fisher_p_value(s_a, n_a, total - s_a, n_b)
            if p <= limit:
                below, wanted = max(below, p), -1.0
            else:
                above, wanted = min(above, p), 1.0
            if wanted == -move:
                break
            steps, move = steps + wanted, wanted
    return below, above
