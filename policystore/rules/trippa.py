"""Trippa's rule, which keeps control level with the leading arm.

With f the share of the trial allocated, experimental arms divide a weight of 1 in proportion to
P(better than control) ^ (3 f^1.75). Control has exp(f (largest other arm - control) / 4) over the
number of experimental arms.
"""

import math
from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.comparison import WORK, chance_better
from policystore.rules.favour import normalise
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream

_LARGEST_EXPONENT = 700.0


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return Inputs(work=WORK)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    done, others = sum(seen.allocated) / plan.size, plan.arms - 1
    total, largest = 0.0, 0
    for arm in range(1, plan.arms):
        out[arm] = chance_better(plan, seen, arm, 0, work) ** (3 * done**1.75)
        total += out[arm]
        largest = max(largest, seen.allocated[arm])
    for arm in range(1, plan.arms):
        out[arm] = out[arm] / total if total > 0 else 1 / others
    out[0] = math.exp(min(done * (largest - seen.allocated[0]) / 4, _LARGEST_EXPONENT)) / others
    normalise(plan, out)
    return 0
