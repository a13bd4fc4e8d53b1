"""The biased coin with the target of Yi and Wang (2009), which jumps where the rates are equal."""

from policystore.allocation.biased_coin import smoothed_rate, steer
from policystore.allocation.inputs import Floats, Plan, Seen, Stream
from policystore.allocation.traits import Traits
from policystore.designs import Design

_LEAST_WEIGHT = 1e-300  # at epsilon = 1 the worse arm's target is 0, whose logit is not finite


def traits(design: Design) -> Traits:
    gamma, epsilon = design.number("gamma"), design.number("epsilon")
    return Traits(
        "A biased coin steers the shares towards the target of Yi and Wang, which gives more "
        "patients to the arm with the lower estimated failure rate, with a further tilt of "
        f"{epsilon:g}. It corrects a gap from that target with strength {gamma:g}.",
        constants=(gamma, epsilon),
        treats_arms_alike=True,
        limiting_share=lambda a, b: (odds := target_odds(a, b, epsilon)) / (1 + odds),
    )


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
