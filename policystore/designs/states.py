"""States of a trial with binary outcomes, as users type them: successes and failures by arm."""

import operator
from collections.abc import Iterable
from typing import cast

from policystore.designs.values import number
from policystore.errors import InputError
from policystore.numerals import narrowed

STATE_COLUMNS = {
    "sA": ("successes_a",),
    "fA": ("failures_a",),
    "sB": ("successes_b",),
    "fB": ("failures_b",),
}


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
