"""Numbers as people write them, in a design, an option or a file."""

import re
from numbers import Real
from typing import cast

from policystore.errors import InputError

LARGEST_OUTCOME = 1e100  # squares of outcomes must stay finite

# The exponent is bounded so that no exact arithmetic on such text can take long.
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?0*\d{1,3})?", re.ASCII | re.IGNORECASE)


def is_number(text: str) -> bool:
    """Whether the text is digits, with perhaps a sign, a decimal point and an exponent."""
    return _NUMBER.fullmatch(text) is not None


def write_number(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    if value == int(value) and abs(value) < 1e16:
        return str(int(value))
    return repr(float(value))


def narrowed(number: float) -> float:
    """The number as an `int` if it is whole."""
    return int(number) if number.is_integer() else number


def check_number(value: object, what: str) -> float:
    """The value as a float; anything that is not a finite number is refused."""
    if not isinstance(value, Real) or not abs(cast(float, value)) <= LARGEST_OUTCOME:
        raise InputError(f"{what} must be a finite number (at most 1e100 in size), not {value!r}")
    return float(value)
