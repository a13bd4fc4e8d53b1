"""Gwise's biased coin: chances in proportion to an arm's sample variance over its patients.

It seeks precise estimates and ignores which arm is better. Chances are equal until every arm has
two different outcomes, because an arm with no variance would never be given again.
"""

from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.favour import normalise
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream

_ROUNDING = 1e-24  # of the squared total: what equal outcomes can leave in `Seen.squares`


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return Inputs(needs_spread=True)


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
