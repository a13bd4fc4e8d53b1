"""Final tests of one table of counts. The solver needs them too, and numba can compile them."""

import math
from statistics import NormalDist

import numpy as np

ROUNDING = 1 + 1e-10  # a p-value that equals alpha rejects
AS_EXTREME = 1e-9  # statistics this close count as equal
_AS_LIKELY = 1 + 1e-7  # tables this close in probability count as equally likely

PLAIN_TESTS = ("fisher", "wald", "wald-a", "wald-b", "boschloo")
"""Those whose verdict on a state does not depend on how its patients were allocated."""
TWO_SIDED_PLAIN_TESTS = ("fisher", "wald", "boschloo")
_FISHER, _WALD, _WALD_A = 0, 1, 2  # their places in the first


def critical_z(level: float) -> float:
    """The upper `level` quantile of the standard normal distribution."""
    return -NormalDist().inv_cdf(level)


def threshold(test: str, alpha: float) -> tuple[int, float]:
    """The first two arguments of `rejects`. Boschloo's test is Fisher's at another alpha."""
    sides = 2 if test == "wald" else 1
    limit = alpha * ROUNDING if test == "fisher" else critical_z(alpha / sides)
    return PLAIN_TESTS.index(test), limit


def rejects(test: int, limit: float, s_a: float, n_a: float, s_b: float, n_b: float) -> bool:
    if test == _FISHER:
        return fisher_p_value(s_a, n_a, s_b, n_b) <= limit
    z = 0.0
    if n_a and n_b:
        a, b = (s_a + 1) / (n_a + 2), (s_b + 1) / (n_b + 2)
        z = (a - b) / math.sqrt(a * (1 - a) / n_a + b * (1 - b) / n_b)
    if test == _WALD:
        return abs(z) >= limit
    return (z if test == _WALD_A else -z) >= limit


def fisher_p_value(s_a: float, n_a: float, s_b: float, n_b: float) -> float:
    # Probabilities are relative to that of the likeliest table, and fall away on both sides of it.
    successes = s_a + s_b
    mode = np.floor((successes + 1) * (n_a + 1) / (n_a + n_b + 2))
    observed, count, direction = 1.0, mode, 1.0 if s_a > mode else -1.0
    while count != s_a and observed > 1e-280:
        observed *= _ratio(count, direction, successes, n_a, n_b)
        count += direction
    bound = observed * _AS_LIKELY
    whole, tail = 1.0, 1.0 if bound >= 1 else 0.0
    for direction in (1.0, -1.0):
        term, count = 1.0, mode
        while term > 1e-16 * observed:
            term *= _ratio(count, direction, successes, n_a, n_b)
            count += direction
            whole += term
            tail += term if term <= bound else 0.0
    return tail / whole


def _ratio(s_a: float, direction: float, successes: float, n_a: float, n_b: float) -> float:
    """The probability of the table with one more (or fewer) success on A, over this one's."""
    s_b = successes - s_a
    if direction > 0:
        return (n_a - s_a) * s_b / ((s_a + 1) * (n_b - s_b + 1))
    return s_a * (n_b - s_b) / ((n_a - s_a + 1) * (s_b + 1))
