"""Thompson sampling: chances in proportion to P(the arm is best) to the power c."""

from policystore.allocation.best_arm import WORK, chances_best, comparing_seconds
from policystore.allocation.chances import floor_of, keep_above, normalise
from policystore.allocation.inputs import Floats, Plan, Seen, Stream
from policystore.allocation.traits import Traits
from policystore.designs import Design


def traits(design: Design) -> Traits:
    power, (a_patient, a_state) = design.option("c"), comparing_seconds(design)
    floor, said = floor_of(design)
    powers = (0, 1 / (2 * design.size)) if power == "t/2n" else (float(power), 0)
    return Traits(
        "Each arm's chance is in proportion to the posterior probability that it is the best, "
        f"raised to the power {power} (Thompson sampling).{said}",
        constants=(*powers, floor),
        work=WORK,
        uses_prior=True,
        always_randomises=True,
        treats_arms_alike=True,
        seconds_a_patient=a_patient,
        seconds_a_state=a_state,
    )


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
    keep_above(plan, plan.constants[2], out)
    return 0
