"""Favour the arm with the highest Whittle index for the patients that the horizon has left."""

from policystore.rules.favour import favour, favour_likeliest
from policystore.rules.indexing import index_inputs, leaders, whittle_index
from policystore.rules.plan import Floats, Plan, Seen, Stream

prepare = index_inputs


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    step = sum(seen.observed)
    if step >= plan.horizon:
        return favour_likeliest(plan, seen, out)
    for arm in range(plan.arms):
        out[arm] = whittle_index(plan, seen, arm, plan.horizon - step)
    return favour(plan, step, leaders(plan, out), out)
