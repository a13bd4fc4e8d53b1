"""Gwise's biased coin: chances in proportion to an arm's sample variance over its patients.

It seeks precise estimates and ignores which arm is better. Chances are equal until every arm has
two different outcomes, because an arm with no variance would never be given again.
"""

from policystore.allocation.chances import normalise
from policystore.allocation.inputs import Floats, Plan, Seen, Stream
from policystore.allocation.traits import Traits
from policystore.designs import Design

_ROUNDING = 1e-24  # of the squared total: what equal outcomes can leave in `Seen.squares`


def traits(design: Design) -> Traits:
    description = (
        "Each arm's chance is in proportion to the variance of its estimated mean. This seeks "
        "precise estimates, and takes no notice of which arm is better."
    )
    return Traits(description, needs_spread=True, treats_arms_alike=True)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    ready = True
    for arm in range(plan.arms):
        ready &= seen.observed[arm] > 1 and seen.squares[arm] > _ROUNDING * seen.total[arm] ** 2
    for arm in range(plan.arms):
        out[arm] = (
            seen.squares[arm] / (seen.observed[arm] - 1) / seen.allocated[arm] if ready else 1.0
        )
    normalise(plan, out)
    return 0
