"""What the index rules share: an arm's index, and which arms lead.

An arm's standing is (successes, 0, patients) for binary outcomes, and for normal ones the
posterior (mean, s.d., count with the prior's weight).
"""

import math

from policystore.allocation.chances import highest
from policystore.allocation.inputs import Floats, Plan, Seen
from policystore.allocation.posterior import normal_posterior
from policystore.shards.index_layout import gittins_position, whittle_position


def standing(plan: Plan, seen: Seen, arm: int) -> tuple[float, float, int]:
    if plan.normal:
        return normal_posterior(plan, seen, arm)
    return seen.total[arm], 0.0, int(seen.observed[arm])


def gittins_index(plan: Plan, arm: int, level: float, spread: float, count: int) -> float:
    """The Gittins index of an arm at a standing."""
    start = plan.index_starts[arm]
    if plan.normal:
        return level + spread * plan.indices[start + count]
    return plan.indices[start + gittins_position(int(level), count)]


def whittle_index(plan: Plan, seen: Seen, arm: int, left: int) -> float:
    position = whittle_position(int(seen.total[arm]), seen.observed[arm], left)
    return plan.indices[plan.index_starts[arm] + position]


def leaders(plan: Plan, indices: Floats) -> int:
    """A bit for each arm whose index, at the start of `indices`, is highest or tied for it."""
    return highest(plan, indices, plan.index_tolerance, plan.normal)


def clear_lead(plan: Plan, indices: Floats, arm: int) -> float:
    """An index above which the arm would be the only one of the `leaders`."""
    rival = -math.inf
    for other in range(plan.arms):
        rival = max(rival, -math.inf if other == arm else indices[other])
    return rival + 2 * plan.index_tolerance * (abs(rival) if plan.normal else 1.0)
