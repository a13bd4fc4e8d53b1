"""Thompson's rule: chances in proportion to P(the arm is best) to the power c."""

from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.comparison import WORK, chances_best
from policystore.rules.favour import normalise
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    power = design.option("c")
    return Inputs((0, 1 / (2 * design.size)) if power == "t/2n" else (power, 0), work=WORK)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    chances_best(plan, seen, work, out)
    power = plan.constants[0] + plan.constants[1] * sum(seen.allocated)
    if power != 1:
        top = 0.0
        for arm in range(plan.arms):
            top = max(top, out[arm])
        for arm in range(plan.arms):
            out[arm] = (out[arm] / top) ** power
        normalise(plan, out)
    return 0
