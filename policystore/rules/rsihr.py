"""The biased coin with the target of Rosenberger et al. (2001): shares as the rates' roots."""

import math
from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.coin import smoothed_rate, steer
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return Inputs([design.option("gamma")])


def target_odds(rate_a: float, rate_b: float) -> float:
    """A's target share over B's."""
    return math.sqrt(rate_a / rate_b)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    steer(seen, target_odds(smoothed_rate(seen, 0), smoothed_rate(seen, 1)), plan.constants[0], out)
    return 0
