"""The burn-in and blocks around any rule. Live trials and both evaluators use these definitions."""

from policystore.allocation.inputs import Floats, Plan, Seen


def burn_in_patients(plan: Plan) -> int:
    return plan.arms * plan.burn_in


def burn_in_chances(plan: Plan, seen: Seen, out: Floats) -> None:
    """The next draw from a permuted block: each arm in proportion to its places left."""
    places = 0
    for arm in range(plan.arms):
        places += max(plan.burn_in - seen.allocated[arm], 0)
    for arm in range(plan.arms):
        out[arm] = max(plan.burn_in - seen.allocated[arm], 0) / places


def block_start(plan: Plan, allocated: int) -> int:
    """How many patients came before the next patient's block. Blocks follow the burn-in."""
    return start_of_block(allocated, burn_in_patients(plan), plan.block)


def start_of_block(allocated: int, burn_in: int, block: int) -> int:
    return allocated if allocated < burn_in else allocated - (allocated - burn_in) % block


def observe(plan: Plan, seen: Seen, patient: int, arm: int, outcome: float) -> None:
    """Add the outcome of a patient, who is counted from 0."""
    count = seen.observed[arm]
    if plan.normal and count > 0:
        seen.squares[arm] += (outcome - seen.total[arm] / count) ** 2 * count / (count + 1)
    seen.observed[arm] = count + 1
    seen.total[arm] += outcome
    if patient < burn_in_patients(plan):
        seen.burn_in_observed[arm] += 1
        seen.burn_in_total[arm] += outcome
