"""From a ranking of the arms, or from weights, to the chance of each."""

from policystore.allocation.inputs import Floats, Plan, Seen
from policystore.allocation.posterior import success_chance
from policystore.designs import Design
from policystore.errors import InputError

ROUNDING = 1e-14


def favour(plan: Plan, step: int, best: int, out: Floats) -> int:
    """Give the favoured arm its p and share the rest; a tie mixes the tied arms' actions equally.

    `best` has a bit for each favoured arm, and is returned. `step` counts the outcomes observed.
    """
    row = _row(plan, step)
    if plan.arms == 2:
        at = row + 2 * ((best - 1) & 3)
        out[0], out[1] = plan.favoured[at], plan.favoured[at + 1]
        return best
    tied = 0
    for arm in range(plan.arms):
        tied += best >> arm & 1
    own, other = plan.favoured[row], plan.favoured[row + 1] / (plan.arms - 1)
    for arm in range(plan.arms):
        out[arm] = (own + (tied - 1) * other) / tied if best >> arm & 1 else other
    return best


def regardless(plan: Plan, step: int, arm: int) -> float:
    """The chance that one of two arms has even when the other is favoured: its fixed branch."""
    return plan.favoured[_row(plan, step) + 2 - arm]


def _row(plan: Plan, step: int) -> int:
    # Masks tell the compiler that an index is not negative, which spares the simulator a test.
    return 6 * (min(step, plan.last_stage) & 0xFFFFFFFF)


def highest(plan: Plan, scores: Floats, tolerance: float, relative: int = 0) -> int:
    """A bit for each arm whose score is the highest, within a tolerance that may be `relative`."""
    top = scores[0]
    for arm in range(1, plan.arms):
        top = max(top, scores[arm])
    least, best = top - tolerance * (abs(top) if relative else 1.0), 0
    for arm in range(plan.arms):
        best |= int(scores[arm] >= least) << arm
    return best


def favour_likeliest(plan: Plan, seen: Seen, out: Floats) -> int:
    """Favour the arm most likely to succeed, as a design does once its horizon has passed."""
    for arm in range(plan.arms):
        out[arm] = success_chance(plan, seen, arm)
    return favour(plan, sum(seen.observed), highest(plan, out, ROUNDING), out)


def normalise(plan: Plan, out: Floats) -> None:
    """Turn weights into chances, which are equal if no arm has any weight."""
    total = 0.0
    for arm in range(plan.arms):
        total += out[arm]
    for arm in range(plan.arms):
        out[arm] = 1 / plan.arms if total == 0 else out[arm] / total


def keep_above(plan: Plan, floor: float, out: Floats) -> None:
    """Raise the chances that are below `floor` to it, at the others' cost and in proportion."""
    for _ in range(plan.arms if floor else 0):
        held, rest = 0, 0.0
        for arm in range(plan.arms):
            held += int(out[arm] <= floor)
            rest += out[arm] if out[arm] > floor else 0.0
        for arm in range(plan.arms):
            out[arm] = out[arm] * (1 - held * floor) / rest if out[arm] > floor else floor
    for arm in range(plan.arms if floor else 0):
        out[arm] = max(out[arm], floor)


def floor_of(design: Design) -> tuple[float, str]:
    """The key `floor`, and a sentence on it if it is set."""
    if (floor := design.number("floor")) * design.arms > 1:
        raise InputError(
            f"floor is the least chance of each arm, so with {design.arms} arms it must be at most "
            f"{1 / design.arms:.3g}, not {floor:g}"
        )
    return floor, f" No arm's chance falls below {floor:g}." if floor else ""
