"""Fixed randomisation: A with chance p, or with more than two arms all equally."""

from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream, complement


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    if design.arms == 2:
        return Inputs(constants=(design.option("p"), complement(design.option("p"))))
    return Inputs(constants=(1 / design.arms,) * design.arms)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    for arm in range(plan.arms):
        out[arm] = plan.constants[arm]
    return 0
