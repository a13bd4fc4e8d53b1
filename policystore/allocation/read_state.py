"""From a state as a user types it to what a rule sees."""

from collections.abc import Sequence

from policystore.allocation.inputs import Seen, all_observed
from policystore.designs import Design
from policystore.designs.families import ARM_LETTERS
from policystore.designs.states import check_counts
from policystore.errors import InputError
from policystore.numerals import check_number


def state_fields(design: Design, spread: bool) -> tuple[str, ...]:
    """The names of a state's numbers, in order. `spread` adds the s.d. of normal outcomes."""
    fields = ("s", "f") if design.outcome == "binary" else ("n", "mean", "sd")[: 2 + spread]
    return tuple(field + letter for letter in ARM_LETTERS[: design.arms] for field in fields)


def read_state(design: Design, state: Sequence[float], spread: bool) -> Seen:
    """The state, with no outcome pending. `spread` says whether the rule needs each arm's s.d."""
    seen = _read_numbers(design, state, spread)
    step = sum(seen.observed)
    if step >= design.horizon and step >= design.size:
        raise InputError(
            f"the state holds {step} patients, so nobody is left to allocate under {design}; "
            f"give a state of at most {max(design.horizon, design.size) - 1}, or raise T"
        )
    return seen


def _read_numbers(design: Design, state: Sequence[float], spread: bool) -> Seen:
    arms = design.arms
    if design.outcome == "binary" and len(state) == 2 * arms:
        counts = check_counts(state)
        observed = [counts[at] + counts[at + 1] for at in range(0, 2 * arms, 2)]
        return all_observed(observed, list(counts[design.harm :: 2]), [0.0] * arms)
    if design.outcome == "normal" and len(state) in (3 * arms, (2 + spread) * arms):
        return _normal_state(design, state)
    fields = state_fields(design, spread)
    raise InputError(
        f"a state of {design} is the {len(fields)} numbers {','.join(fields)}, "
        f"but {len(state)} were given"
    )


def _normal_state(design: Design, state: Sequence[float]) -> Seen:
    width = len(state) // design.arms
    observed = list(check_counts(state[::width]))
    means = [check_number(value, "a mean") for value in state[1::width]]
    zeros = [0] * design.arms
    sds = [check_number(value, "an s.d.") for value in (state[2::3] if width == 3 else zeros)]
    if min(sds) < 0:
        raise InputError(f"an s.d. cannot be negative, but one in the state is {min(sds):g}")
    total = [design.oriented(n * mean) for n, mean in zip(observed, means, strict=True)]
    squares = [max(n - 1, 0) * sd * sd for n, sd in zip(observed, sds, strict=True)]
    return all_observed(observed, total, squares)
