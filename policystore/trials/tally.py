"""Running sums of each arm's outcomes. They are exact, so one can be taken out again in no time."""

import math
from fractions import Fraction
from typing import NamedTuple


class Tally(NamedTuple):
    outcomes: int = 0
    total: Fraction | int = 0
    squares: Fraction | int = 0

    def plus(self, outcome: float, times: int) -> "Tally":
        exact = Fraction(outcome) if isinstance(outcome, float) else outcome
        total, squares = self.total + times * exact, self.squares + times * exact * exact
        return Tally(self.outcomes + times, total, squares)

    @property
    def mean(self) -> float:
        return float(self.total) / max(self.outcomes, 1)

    def deviations(self, centre: Fraction) -> float:
        """The sum of the outcomes' squared distances from the centre."""
        return float(self.squares - centre * (2 * self.total - self.outcomes * centre))

    def moments(self) -> tuple[int, float, float]:
        """The number, mean and sample s.d.; 0 where one is undefined."""
        variance = self.deviations(Fraction(self.mean)) / max(self.outcomes - 1, 1)
        return self.outcomes, self.mean, math.sqrt(variance)
