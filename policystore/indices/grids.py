"""How far and how finely the Gittins recursions look. The solvers and the estimate share these."""

import math

from policystore.designs import BetaPrior

BINARY_ACCURACY = 5e-6
"""No entry of a binary Gittins table is further than this from the true index."""


def binary_depth(discount: float) -> int:
    """The patients past the table's last after whom a Bernoulli arm is taken to learn no more."""
    return math.ceil(8 / (1 - discount)) + 30


def normal_depth(discount: float) -> int:
    """The same for a normal arm."""
    return math.ceil(10 / (1 - discount)) + 30


def charge_range(prior: BetaPrior, horizon: int, discount: float) -> tuple[float, float]:
    """Bounds on every index in a binary table.

    The lowest is a posterior mean. Even learning the rate at once would add no more to the
    highest than the posterior s.d. over 2 sqrt(1 - discount).
    """
    weight = prior.a + prior.b
    bonus = 0.25 / math.sqrt((weight + 1) * (1 - discount))
    return prior.a / (weight + horizon), min(1.0, (prior.a + horizon) / (weight + horizon) + bonus)


def charge_count(prior: BetaPrior, horizon: int, discount: float) -> int:
    """The charges to try. The error is about their spacing squared over the mean's future drift."""
    weight = prior.a + prior.b + horizon
    drift = 0.5 / math.sqrt(weight * (1 + weight * (1 - discount)))
    low, high = charge_range(prior, horizon, discount)
    return math.ceil(1500 * (high - low) / math.sqrt(drift)) + 4096
