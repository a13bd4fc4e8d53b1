"""The controlled forward-looking rule: control's weight is 1 / arms, whatever its index."""

from policystore.rules import flgi
from policystore.rules.favour import highest, normalise
from policystore.rules.flgi import allocate as look_ahead
from policystore.rules.plan import Floats, Plan, Seen, Stream

prepare = flgi.prepare


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    look_ahead(plan, seen, work, random, out)
    out[0] = 1 / plan.arms
    normalise(plan, out)
    return highest(plan, out, 1e-12)
