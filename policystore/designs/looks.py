"""A design's planned looks, and how much of its type I error each may have spent."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from policystore.designs import values
from policystore.designs.interim import critical_z
from policystore.errors import InputError

MOST_LOOKS = 20


@dataclass(frozen=True)
class Looks:
    """`steps` count outcomes, and all are before the end. `level` is two-sided, and overall."""

    steps: tuple[int, ...]
    level: float = 0.05
    spend: str = "obf"
    futility: float | None = None

    def budget(self, share: float) -> float:
        """The type I error that may have been spent once this share of the outcomes is in."""
        if share == 1:
            return self.level
        if self.spend == "pocock":
            return self.level * math.log1p((math.e - 1) * share)
        return 2 * math.erfc(critical_z(self.level / 4) / math.sqrt(2 * share))


def read_steps(text: str, size: int) -> tuple[int, ...]:
    """Counts of outcomes or percentages of `size`, rounded down, with slashes between them."""
    try:
        steps = tuple(_step(part, size) for part in text.split("/"))
    except InputError:
        raise InputError("must be numbers of outcomes, as in 25/50, or shares, as in 50%") from None
    if any(early >= late for early, late in pairwise((0, *steps, size))):
        raise InputError(f"must rise from 1 to at most {size - 1}, as the last test is at n={size}")
    if len(steps) > MOST_LOOKS:
        raise InputError(f"must be at most {MOST_LOOKS} in number")
    return steps


def _step(text: str, size: int) -> int:
    count = values.patients(text, size)
    return math.floor(Fraction(text[:-1]) * size / 100) if text.endswith("%") else count
