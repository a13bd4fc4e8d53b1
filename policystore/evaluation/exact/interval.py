"""An interval for the difference of two rates, with guaranteed coverage under the design.

The lower limit is the least θB - θA at which a result as high as the one observed has a chance
above alpha / 2. Results are ordered by an approximate lower limit, which gives
shorter intervals than the difference itself does. The upper limit is the same with the arms
exchanged.

No grid of rates is trusted. In the angle asin √θ, moving both rates by at most h leaves each
patient's outcome a Hellinger affinity of at least cos h, whichever arm is given. So the angle of
any event's chance moves by at most acos(cos(h)^n). Cells that this cannot rule out are halved, and
the limit is taken from the outer edge of the last of them.
"""

import math

import numpy as np

from policystore.designs.final_tests import AS_EXTREME
from policystore.evaluation.exact.binomials import binomial_rows, earlier_shares
from policystore.evaluation.exact.final_states import FinalDistribution
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.significance import wald_quantile

LARGEST_SIZE = 600

_FIRST_CELLS = 32  # along each side
_FINEST = 5e-5  # half the side of the last cells
_MOST_CELLS = 30_000  # past which a limit is left a little further out
_DECIMALS = 4


def exact_interval(
    distribution: FinalDistribution, trial: FinishedTrials, alpha: float
) -> tuple[float, float, float]:
    """The smoothed rate of B less that of A, and the two limits, which always hold it."""
    (n_a, n_b), (s_a, s_b) = trial.patients[:, 0], trial.total[:, 0]
    difference, error = map(float, _difference(s_a, n_a, s_b, n_b))
    high, low = _tails(distribution, difference, error, wald_quantile(alpha))
    lower, upper = _least_difference(high, alpha / 2), -_least_difference(low.T, alpha / 2)
    scale = 10**_DECIMALS
    ends = math.floor(min(lower, difference) * scale), math.ceil(max(upper, difference) * scale)
    return difference, ends[0] / scale, ends[1] / scale


def _difference(
    s_a: np.ndarray, n_a: int, s_b: np.ndarray, n_b: int
) -> tuple[np.ndarray, np.ndarray]:
    a, b = (s_a + 1) / (n_a + 2), (s_b + 1) / (n_b + 2)
    return b - a, np.sqrt(a * (1 - a) / (n_a + 2) + b * (1 - b) / (n_b + 2))


def _tails(
    distribution: FinalDistribution, difference: float, error: float, z: float
) -> np.ndarray:
    """The chances of a result as high, and of one as low, as polynomials in (θA, θB).

    Each is given by its Bernstein coefficients of degree n in both.
    """
    size, tails = distribution.size, np.zeros((2, distribution.size + 1, distribution.size + 1))
    for layer in distribution.layers:
        for n_a in range(layer.step + 1):
            if (block := layer.block(n_a)).max() < 1e-30:
                continue
            n_b = layer.step - n_a
            others, errors = _difference(np.arange(n_a + 1)[:, None], n_a, np.arange(n_b + 1), n_b)
            gap, slack = others - difference, z * (errors - error) - AS_EXTREME
            by_a, by_b = earlier_shares(n_a, size - n_a), earlier_shares(n_b, size - n_b)
            for tail, chosen in zip(tails, (gap >= slack, -gap >= slack), strict=True):
                tail += np.linalg.multi_dot([by_a, block * chosen, by_b.T])
    return tails


def _least_difference(tail: np.ndarray, level: float) -> float:
    """A lower bound on θB - θA wherever the polynomial is above `level`; 1 if it never is."""
    size, limit = len(tail) - 1, math.asin(math.sqrt(level))
    half, reached = math.pi / 4 / _FIRST_CELLS, 1.0
    cells = (2 * np.indices((_FIRST_CELLS, _FIRST_CELLS)).reshape(2, -1) + 1) * half
    while True:
        angles = np.arcsin(np.sqrt(_at(tail, np.sin(cells) ** 2).clip(0, 1)))
        reached = np.diff(np.sin(cells) ** 2, axis=0)[0][angles > limit].min(initial=reached)
        edges = np.sin(cells[1] - half) ** 2 - np.sin(cells[0] + half) ** 2
        moves = math.acos(math.cos(half) ** size) + 1e-7
        unsettled = (angles + moves > limit) & (edges < reached)
        if half < _FINEST or not 0 < unsettled.sum() < _MOST_CELLS:
            return float(edges[unsettled].min(initial=reached))
        half /= 2
        corners = half * np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
        cells = (cells[:, unsettled, np.newaxis] + corners[:, np.newaxis]).reshape(2, -1)


def _at(tail: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The polynomial at many points, which share few rates."""
    (of_a, a), (of_b, b) = (np.unique(each.round(15), return_inverse=True) for each in rates)
    left, right = binomial_rows(len(tail) - 1, of_a) @ tail, binomial_rows(len(tail) - 1, of_b)
    pieces = (slice(at, at + 2000) for at in range(0, len(a), 2000))
    return np.concatenate([np.einsum("ij,ij->i", left[a[at]], right[b[at]]) for at in pieces])
