"""What a stored table depends on, and nothing else. Equal specs are one table.

A spec's `key` is itself a design string, and parses to a design that reads just that table.
"""

import math
from dataclasses import dataclass, field

from policystore.designs.multipliers import Multipliers
from policystore.designs.penalties import Penalties
from policystore.designs.values import BetaPrior, Schedule


@dataclass(frozen=True)
class TableSpec:
    """The recursion behind a table of actions, which covers the states with t < `horizon`."""

    kind = "actions"

    key: str
    horizon: int
    prior_a: BetaPrior
    prior_b: BetaPrior
    p_a: Schedule
    p_b: Schedule
    minimum: int
    minimum_step: int  # the step at which an arm below `minimum` costs `penalty`
    penalty: float  # 0 when there is no minimum
    penalties: Penalties | None = field(repr=False)  # added to `penalty` where both apply
    after_trial: float
    precision: str
    eps: float
    optimism: float | str  # a number, or "log" for ln(t + 1)
    interim: float | None  # the level of a look that the table anticipates
    interim_step: int | None
    multipliers: Multipliers | None = field(default=None, repr=False)
    guard: bool = False  # the arm with the lower posterior mean is never favoured

    @property
    def states(self) -> int:
        return math.comb(self.horizon + 3, 4)

    @property
    def tie_tolerance(self) -> float:
        """The largest |FA - FB| that is a tie."""
        return self.eps * (self.horizon + self.after_trial + max(self.penalty, self.largest_extra))

    @property
    def largest_extra(self) -> float:
        """The scale of what listed penalties, or multipliers, do to a state's value."""
        listed = max(row[4] for row in self.penalties.rows) if self.penalties else 0.0
        weights = [abs(row[2]) for row in self.multipliers.rows] if self.multipliers else []
        return listed + self.horizon * math.fsum(weights)


@dataclass(frozen=True)
class IndexSpec:
    """A table of index values for one arm that has had up to `horizon` patients.

    Whittle and binary Gittins tables belong to a prior. A normal table serves every prior: it
    is read by n, the patients plus the prior's weight, up to `horizon` plus the default weight.
    """

    key: str
    kind: str  # whittle, gittins, normal-known or normal-unknown
    horizon: int
    prior: BetaPrior | None
    discount: float | None

    @property
    def first_n(self) -> int:
        """The n of a normal table's first entry."""
        return 1 if self.kind == "normal-known" else 2


Spec = TableSpec | IndexSpec
