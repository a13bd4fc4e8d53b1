"""The randomised play-the-winner urn RPW(u, alpha, beta) of Wei and Durham (1978).

The urn starts with u balls an arm. A success adds beta balls for its own arm and alpha for the
other, and a failure does the reverse. Outcomes of the burn-in add none.
"""

from policystore.allocation.chances import normalise
from policystore.allocation.inputs import Floats, Plan, Seen, Stream
from policystore.allocation.traits import Traits
from policystore.designs import Design


def traits(design: Design) -> Traits:
    u, alpha, beta = map(design.number, ("u", "alpha", "beta"))

    def share(rate_a: float, rate_b: float) -> float:
        to_b, to_a = (alpha * rate + beta * (1 - rate) for rate in (rate_a, rate_b))
        return to_a / (to_a + to_b) if to_a + to_b else 0.5

    return Traits(
        f"Each patient's arm is drawn from an urn that holds balls for both arms, at first {u:g} "
        f"each (randomised play-the-winner). A success adds {beta:g} for the patient's own arm and "
        f"{alpha:g} for the other, and a failure does the reverse.",
        constants=(u, alpha, beta),
        skips_burn_in=True,
        always_randomises=True,
        treats_arms_alike=True,
        limiting_share=share,
    )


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
