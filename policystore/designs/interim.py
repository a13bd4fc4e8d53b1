"""The half-way look of Yarahmadi (2022), which the solver can plan for. numba can compile it."""

import math


def pooled_z(s_a: int, f_a: int, s_b: int, f_b: int) -> float:
    """For B over A; 0 if an arm is empty, or all the outcomes are alike."""
    n_a, n_b = s_a + f_a, s_b + f_b
    if n_a == 0 or n_b == 0 or s_a + s_b == 0 or f_a + f_b == 0:
        return 0.0
    pooled = (s_a + s_b) / (n_a + n_b)
    error = math.sqrt(pooled * (1 - pooled) * (1 / n_a + 1 / n_b))
    return (s_b / n_b - s_a / n_a) / error


def stops(s_a: int, f_a: int, s_b: int, f_b: int, critical: float) -> bool:
    """Whether the look stops the trial for B."""
    if s_a == 0 or s_b == 0 or f_a == 1 or f_b == 1 or f_a + f_b == 0:
        return False
    return pooled_z(s_a, f_a, s_b, f_b) > critical
