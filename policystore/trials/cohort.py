"""The patients whom a rule sees together: their running sums, burn-in and block."""

import copy
import math
from fractions import Fraction
from typing import NamedTuple, Self

from policystore.allocation.burn_in import start_of_block
from policystore.allocation.inputs import Seen
from policystore.designs import Design
from policystore.trials.patient import Chances, Patient


class Tally(NamedTuple):
    """One arm's outcomes. The sums are exact, so an outcome can be taken out again."""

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


class Cohort:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.allocated = [0] * design.arms  # the places taken
        self.latest: Patient | None = None  # of those whom the rule allocated
        self._tallies = [Tally()] * design.arms  # of the outcomes in use
        self._from_burn_in = [Tally()] * design.arms

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.allocated, twin._tallies = self.allocated.copy(), self._tallies.copy()
        twin._from_burn_in = self._from_burn_in.copy()
        return twin

    def count(self, patient: Patient, arm: int, times: int) -> None:
        """Add a patient and any outcome of theirs that is in use; or take them out, -1 `times`."""
        self.allocated[arm] += times
        if (outcome := patient.in_use) is not None:
            self._tallies[arm] = self._tallies[arm].plus(outcome, times)
            if patient.place < self.design.arms * self.design.burn_in:
                self._from_burn_in[arm] = self._from_burn_in[arm].plus(outcome, times)

    @property
    def outcomes(self) -> int:
        return sum(each.outcomes for each in self._tallies)

    @property
    def block_chances(self) -> Chances | None:
        """Those of the next patient's block, if the rule has worked them out already."""
        taken = sum(self.allocated)
        start = self._block_start(taken)
        if self.latest and start < taken and start == self._block_start(self.latest.place):
            return self.latest.chances
        return None

    def _block_start(self, place: int) -> int:
        return start_of_block(place, self.design.arms * self.design.burn_in, self.design.block)

    def state(self) -> list[float]:
        """The outcomes in use, as `lookup` takes them: s, f or else n, mean, sd for each arm."""
        if self.design.outcome == "binary":
            ones_and_zeros = ((each.total, each.outcomes - each.total) for each in self._tallies)
            return [int(count) for pair in ones_and_zeros for count in pair]
        return [number for each in self._tallies for number in each.moments()]

    def seen(self) -> Seen:
        """What the rule sees now, without a pass over the patients.

        Normal outcomes are summed exactly here, so the last digits may differ from the rule's own.
        """

        def total(tally: Tally) -> float:
            return self.design.oriented(float(tally.total), tally.outcomes)

        def squares(tally: Tally) -> float:
            if self.design.outcome == "binary":
                return 0.0
            return tally.deviations(Fraction(tally.total, tally.outcomes or 1))

        return Seen(
            allocated=self.allocated.copy(),
            observed=[each.outcomes for each in self._tallies],
            total=list(map(total, self._tallies)),
            squares=list(map(squares, self._tallies)),
            burn_in_observed=[each.outcomes for each in self._from_burn_in],
            burn_in_total=list(map(total, self._from_burn_in)),
        )
