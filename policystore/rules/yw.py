"""The biased coin with the target of Yi and Wang (2009), which jumps where the rates are equal."""

from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.coin import smoothed_rate, steer
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream

_LEAST_WEIGHT = 1e-300  # at epsilon = 1 the worse arm's target is 0, whose logit is not finite


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return Inputs([design.option("gamma"), design.option("epsilon")])


def target_odds(rate_a: float, rate_b: float, epsilon: float) -> float:
    """A's target share over B's."""
    shift = epsilon * min(1 - rate_a, 1 - rate_b)
    if rate_a <= rate_b:
        shift = 0.0 if rate_a == rate_b else -shift
    return max(1 - rate_b + shift, _LEAST_WEIGHT) / max(1 - rate_a - shift, _LEAST_WEIGHT)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    odds = target_odds(smoothed_rate(seen, 0), smoothed_rate(seen, 1), plan.constants[1])
    steer(seen, odds, plan.constants[0], out)
    return 0
