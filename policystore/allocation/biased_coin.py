"""The doubly adaptive biased coin of Hu and Zhang (2004), which steers towards a target share."""

import math

from policystore.allocation.inputs import Floats, Seen


def smoothed_rate(seen: Seen, arm: int) -> float:
    """(s + 1) / (n + 2). One rounded division, so that equal fractions are equal floats."""
    return (seen.total[arm] + 1) / (seen.observed[arm] + 2)


def steer(seen: Seen, target_odds: float, gamma: float, out: Floats) -> None:
    """logit P(A) = (1 + gamma) logit(target) - gamma logit(A's share of the patients allocated)."""
    on_a, on_b = seen.allocated[0], seen.allocated[1]
    if gamma > 0 and (on_a == 0) != (on_b == 0):
        logit = math.inf if on_a == 0 else -math.inf
    elif on_a == 0 or on_b == 0:
        logit = math.log(target_odds)
    else:
        logit = (1 + gamma) * math.log(target_odds) - gamma * math.log(on_a / on_b)
    odds = math.exp(-abs(logit))
    likelier = 0 if logit >= 0 else 1
    out[likelier] = 1 / (1 + odds)
    out[1 - likelier] = odds / (1 + odds)
