"""The indices by textbook methods: slow, and sharing nothing with the solvers but the model."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from policystore.designs import BetaPrior
from policystore.indices.beta import posterior_mean
from policystore.shards.index import Floats


def worth_of_treating(
    prior: BetaPrior, successes: int, failures: int, charge: float, depth: int, discount: float = 1
) -> float:
    """The gain from treating once, and then stopping as is best, at a `charge` a patient.

    It is positive just when the index is above the charge. Undiscounted, `depth` patients are
    left. Discounted, the arm learns for `depth` patients and is then kept or given up for ever.
    """

    def means(more: int) -> Floats:
        return posterior_mean(prior, successes + np.arange(more + 1), successes + failures + more)

    worth = (means(depth) - charge) * (0 if discount == 1 else 1 / (1 - discount))
    for more in reversed(range(depth)):
        q, value = means(more), np.maximum(worth, 0)
        worth = q - charge + discount * (q * value[1:] + (1 - q) * value[:-1])
    return float(worth[0])


def plain_normal_indices(known: bool, discount: float, first: int, last: int) -> Floats:
    """G(n) for n from `first` to `last`, to about one part in a thousand.

    The worth of carrying on is a spline through nodes on both sides of 0, and expectations are
    midpoint sums that take no notice of the kink.
    """
    indices = np.zeros(last + 1 - first)
    if discount == 0:
        return indices
    start = last + math.ceil(6 / (1 - discount)) + 10
    worth = CubicSpline([-1, 1], np.array([-1, 1]) / (1 - discount))
    for n in range(start, first - 1, -1):
        reach = math.asinh(40 * math.sqrt(n) / (1 - discount) ** (1 / n))
        u = np.sinh(np.linspace(-reach, reach, 101)) / n
        after, weights = _next_states(known, u[:, np.newaxis], n)
        inside = np.clip(after, worth.x[0], worth.x[-1])
        later = worth(inside) + np.maximum(after - inside, 0) / (1 - discount)
        worth = CubicSpline(u, u + discount * np.maximum(later, 0) @ weights)
        if n <= last:
            indices[n - first] = -brentq(worth, u[0], u[-1], xtol=1e-15)
    return indices


def _next_states(known: bool, u: Floats, n: int) -> tuple[Floats, Floats]:
    points = 160
    grid = (2 * np.arange(points) + 1) / points - 1
    if known:
        weights = np.exp(-((7 * grid) ** 2) / 2)
        return u + 7 * grid / math.sqrt(n * (n + 1)), weights / weights.sum()
    angle = grid * min(math.pi / 2, 7 / math.sqrt(n - 2))
    # Scaled so that the posterior mean is a martingale, as it must be.
    weights = np.cos(angle) ** (n - 3)
    weights *= math.sqrt((n - 1) / n) / (weights @ np.cos(angle))
    return u * math.sqrt(n / (n - 1)) * np.cos(angle) + np.sin(angle) / math.sqrt(n + 1), weights
