"""Designs that follow a stored table of actions: DP, RDP, CRDP and OIDP."""

from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.conduct import counts
from policystore.rules.favour import favour, favour_likeliest
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream, stored_action


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return Inputs(actions=tables[0])


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    step = seen.observed[0] + seen.observed[1]
    if step >= plan.horizon:
        return favour_likeliest(plan, seen, out)
    s_a, f_a, s_b, f_b = counts(seen)
    return favour(plan, step, stored_action(plan.actions, s_a, f_a, s_b, f_b), out)
