"""States of a trial with binary outcomes, as users type them: successes and failures by arm."""

import operator
from collections.abc import Iterable
from typing import cast

from policystore.designs.families import ARM_LETTERS
from policystore.designs.values import number
from policystore.errors import InputError
from policystore.numerals import narrowed


def count_names(harm: bool) -> tuple[str, str]:
    """What an arm's two counts are called."""
    return ("events", "no event") if harm else ("successes", "failures")


def state_columns(arms: int, harm: bool) -> dict[str, tuple[str, ...]]:
    """The columns of a file of states, with their other names. The event comes first."""
    names = {"s": ["successes"], "f": ["failures"]}
    if harm:
        names = {"s": ["failures", "events"], "f": ["successes", "no_events", "non_events"]}
    return {
        field + arm: tuple(f"{name}_{arm}" for name in others)
        for arm in ARM_LETTERS[:arms]
        for field, others in names.items()
    }


OF_AN_ARM = "(s|f|n|mean|sd|sigma|successes|failures|events)[a-h]"
"""The plain name of a column that was meant to be part of a state."""


def check_counts(state: Iterable[float]) -> tuple[int, ...]:
    """The counts as plain integers; anything negative, fractional or not a number is refused."""
    counts = []
    for value in state:
        try:
            whole = isinstance(value, float) and value.is_integer()
            count = int(value) if whole else operator.index(cast(int, value))
        except TypeError:
            count = -1
        if count < 0 or isinstance(value, bool):
            raise InputError(f"counts in a state are whole numbers, 0 or more, but one is {value}")
        counts.append(count)
    return tuple(counts)


def parse_state(text: str) -> tuple[float, ...]:
    """The numbers in text such as `3,1,0,2`."""
    try:
        parts = text.strip().strip("()[]").split(",")
        return tuple(narrowed(number(part.strip(), -1e100, 1e100)) for part in parts)
    except InputError:
        raise InputError(
            f"a state is numbers with commas between, such as 3,1,0,2 for sA,fA,sB,fB, not {text!r}"
        ) from None
