"""Favour the arm with the highest Gittins index."""

from policystore.rules.favour import favour
from policystore.rules.indexing import gittins_index, index_inputs, leaders, standing
from policystore.rules.plan import Floats, Plan, Seen, Stream

prepare = index_inputs


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    for arm in range(plan.arms):
        level, spread, count = standing(plan, seen, arm)
        out[arm] = gittins_index(plan, arm, level, spread, count)
    return favour(plan, sum(seen.observed), leaders(plan, out), out)
