"""One arm's index, exactly as a design's rule reads it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from policystore.designs import Design
from policystore.designs.families import ARM_LETTERS
from policystore.designs.states import check_counts
from policystore.errors import InputError, PolicyStoreWarning
from policystore.rules.indexing import gittins_index, index_inputs, standing, whittle_index
from policystore.rules.plan import Plan, Seen, make_plan, orientation
from policystore.rules.states import read_state
from policystore.shards.index_layout import FIRST_N


def index_value(
    design: Design,
    tables: Sequence[Any],
    state: Sequence[Any] | None = None,
    *,
    arm: str = "A",
    left: int | None = None,
    n: int | None = None,
) -> float:
    """The index of an arm. `tables` are opened, in the order of `design.tables`.

    `state` is the arm's own: successes and failures, or its patients, sample mean and (unless
    sigma is known) sample s.d. The default is an arm with no patients. A Whittle index is for
    `left` patients, by default all that the horizon leaves this arm. For normal outcomes, `n` in
    place of a state gives the standard index G(n), where n includes the prior's weight.
    """
    number, seen = check_request(design, state, arm=arm, left=left, n=n)
    plan = make_plan(design, index_inputs(design, tables))
    if n is not None:
        return _gittins(design, plan, number, (0.0, 1.0, int(n)))
    if design.family.table == "whittle":
        left = design.horizon - seen.observed[number] if left is None else int(left)
        return whittle_index(plan, seen, number, left)
    return orientation(design) * _gittins(design, plan, number, standing(plan, seen, number)) + 0.0


def check_request(
    design: Design,
    state: Sequence[Any] | None = None,
    *,
    arm: str = "A",
    left: int | None = None,
    n: int | None = None,
) -> tuple[int, Seen]:
    """Refuse what `index_value` would, with no table at hand. Gives the arm's number and state."""
    if design.family.table not in ("whittle", "gittins"):
        raise InputError(f"{design} reads no index table; use whittle, gittins, flgi or cflgi")
    letters = list(ARM_LETTERS[: design.arms])
    if str(arm).upper() not in letters:
        raise InputError(f"the arm must be one of {', '.join(letters)}, not {arm!r}")
    number = letters.index(str(arm).upper())
    seen = _alone(design, state, number)
    if left is not None:
        if design.family.table != "whittle":
            raise InputError("only a Whittle index depends on the patients left; leave that out")
        _check_range(design, "the patients left", left, 1, design.horizon - seen.observed[number])
    if n is not None:
        if design.outcome != "normal" or state is not None:
            raise InputError("n reads G(n) for outcome=normal and takes no state; give one of them")
        spec = design.index_table(number)
        _check_range(design, "n", n, FIRST_N[spec.kind], FIRST_N[spec.kind] + spec.horizon)
    return number, seen


def _check_range(design: Design, what: str, value: Any, low: int, high: int) -> None:
    try:
        if low <= check_counts([value])[0] <= high:
            return
    except InputError:
        pass
    raise InputError(
        f"{what} must be a whole number from {low} to {high} here, not {value!r}; "
        f"a larger T than in {design} reaches further"
    )


def _alone(design: Design, state: Sequence[Any] | None, arm: int) -> Seen:
    """The trial in which only this arm has had patients."""
    fields = ("successes", "failures") if design.outcome == "binary" else ("patients", "mean", "sd")
    least = len(fields) - (design.sigma is not None)
    own = [0] * least if state is None else list(state)
    if not least <= len(own) <= len(fields):
        raise InputError(
            f"an index belongs to one arm, so the state is its {','.join(fields[:least])}: "
            f"{least} numbers, not {len(own)}"
        )
    patients = sum(check_counts(own if design.outcome == "binary" else own[:1]))
    most = design.horizon - (design.family.table == "whittle")
    if patients > most:
        raise InputError(f"the table of {design} ends at {most} patients, not {patients}; raise T")
    whole = [value if k == arm else 0 for k in range(design.arms) for value in own]
    # An arm still has a Gittins index after the trial's last patient.
    return read_state(replace(design, size=most + 1), whole, design.sigma is None)


def _gittins(design: Design, plan: Plan, arm: int, at: tuple[float, float, int]) -> float:
    if design.index_table(arm).kind == "normal-unknown" and at[2] == 2 and design.discount:
        warnings.warn(
            "with unknown variance the index at n = 2 is infinite; "
            f"this uses the stand-in index_at_2={design.option('index_at_2')}",
            PolicyStoreWarning,
            stacklevel=3,
        )
    return float(gittins_index(plan, arm, *at))
