"""The randomised play-the-winner urn RPW(u, alpha, beta) of Wei and Durham (1978).

The urn starts with u balls an arm. A success adds beta balls for its own arm and alpha for the
other, and a failure does the reverse. Outcomes of the burn-in add none.
"""

from collections.abc import Sequence
from typing import Any

from policystore.designs import Design
from policystore.rules.favour import normalise
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return Inputs([design.option(name) for name in ("u", "alpha", "beta")], skips_burn_in=True)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    u, alpha, beta = plan.constants[0], plan.constants[1], plan.constants[2]
    s_a, f_a = _after_burn_in(seen, 0)
    s_b, f_b = _after_burn_in(seen, 1)
    out[0] = u + beta * (s_a + f_b) + alpha * (s_b + f_a)
    out[1] = u + beta * (s_b + f_a) + alpha * (s_a + f_b)
    normalise(plan, out)
    return 0


def _after_burn_in(seen: Seen, arm: int) -> tuple[float, float]:
    successes = seen.total[arm] - seen.burn_in_total[arm]
    return successes, seen.observed[arm] - seen.burn_in_observed[arm] - successes
