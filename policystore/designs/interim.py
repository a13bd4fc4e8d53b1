"""The half-way look. The solver, the evaluators and live trials all use this one definition."""

import math
from statistics import NormalDist

CAVEAT = (
    "the interim look follows a published rule with odd conditions: it never stops while either "
    "arm has no success or exactly one failure, so 0 of 20 against 20 of 20 goes on; and its stops "
    "add to the final test's type I error, as reject_overall shows"
)


def critical_z(level: float) -> float:
    """The upper `level` quantile of the standard normal distribution."""
    return -NormalDist().inv_cdf(level)


def stops(s_a: int, f_a: int, s_b: int, f_b: int, critical: float) -> bool:
    """Whether the look stops the trial for B (Yarahmadi 2022). Written so numba can compile it."""
    if s_a == 0 or s_b == 0 or f_a == 1 or f_b == 1 or f_a + f_b == 0:
        return False
    n_a = s_a + f_a
    n_b = s_b + f_b
    pooled = (s_a + s_b) / (n_a + n_b)
    error = math.sqrt(pooled * (1 - pooled) * (1 / n_a + 1 / n_b))
    return (s_b / n_b - s_a / n_a) / error > critical
