"""States of a trial with binary outcomes, as users type them: successes and failures by arm."""

import operator
from collections.abc import Iterable
from typing import Any

from policystore.errors import InputError
from policystore.tabular import Row

STATE_COLUMNS = {
    "sA": ("successes_a",),
    "fA": ("failures_a",),
    "sB": ("successes_b",),
    "fB": ("failures_b",),
}


def check_counts(state: Iterable[Any]) -> tuple[int, ...]:
    """The counts as plain integers; anything negative, fractional or not a number is refused."""
    counts = []
    for value in state:
        try:
            whole = isinstance(value, float) and value.is_integer()
            count = int(value) if whole else operator.index(value)
        except TypeError:
            count = -1
        if count < 0 or isinstance(value, bool):
            raise InputError(f"counts in a state are whole numbers, 0 or more, but one is {value}")
        counts.append(count)
    return tuple(counts)


def read_counts(row: Row, columns: Iterable[str] = STATE_COLUMNS) -> tuple[int, ...]:
    """The counts in a row of a user's file."""
    numbers = [row.number(column) for column in columns]
    try:
        return check_counts(int(value) if value.is_integer() else value for value in numbers)
    except InputError as error:
        raise row.error(str(error)) from None
