"""What the index rules share: their tables as one array, and an arm's index read from it.

An arm's standing is (successes, 0, patients) for binary outcomes, and for normal ones the
posterior (mean, s.d., count with the prior's weight).
"""

import math
import warnings
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from policystore.designs import Design
from policystore.errors import PolicyStoreWarning
from policystore.indices.grids import BINARY_ACCURACY
from policystore.rules.plan import Floats, Inputs, Plan, Seen
from policystore.rules.posterior import normal_posterior
from policystore.shards.index_layout import FIRST_N, gittins_position, whittle_position

# Places in `Plan.constants`. After these comes the start of each arm's table in `Plan.values`.
_TOLERANCE, PATHS, _STARTS = range(3)

_ROUNDING = 1e-12


class _Joined:
    """Tables end to end, read no further than they are needed."""

    def __init__(self, tables: Sequence[Any]) -> None:
        self._tables = tables
        self.starts = [0, *accumulate(map(len, tables))]

    def __getitem__(self, position: int) -> float:
        number = bisect_right(self.starts, position) - 1
        return self._tables[number][position - self.starts[number]]

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Floats:
        return np.concatenate([np.asarray(table) for table in self._tables])


def index_inputs(design: Design, tables: Sequence[Any]) -> Inputs:
    """The inputs of a rule that only reads indices."""
    kind = design.index_table(0).kind
    if design.outcome == "normal":
        values = _with_stand_in(design, np.array(tables[0]))
        return Inputs((_ROUNDING, 0, *[-FIRST_N[kind]] * design.arms), values)
    joined = _Joined(tables)
    starts = [joined.starts[design.tables.index(design.index_table(k))] for k in range(design.arms)]
    # Arms with different priors can reach one posterior, which two Gittins tables give only
    # to their accuracy.
    inexact = kind == "gittins" and len(tables) > 1 and design.discount
    return Inputs((BINARY_ACCURACY if inexact else _ROUNDING, 0, *starts), joined)


def _with_stand_in(design: Design, values: Floats) -> Floats:
    if np.isinf(values[0]):
        values[0] = design.option("index_at_2")
        if values[0] < values[1]:
            warnings.warn(
                f"index_at_2={values[0]:g} stands in for an infinite index but is below the "
                f"next one, {values[1]:.4g} at n = 3; raise it",
                PolicyStoreWarning,
                stacklevel=2,
            )
    return values


def standing(plan: Plan, seen: Seen, arm: int) -> tuple[float, float, int]:
    if plan.normal:
        return normal_posterior(plan, seen, arm)
    return seen.total[arm], 0.0, int(seen.observed[arm])


def gittins_index(plan: Plan, arm: int, level: float, spread: float, count: int) -> float:
    """The Gittins index of an arm at a standing."""
    start = int(plan.constants[_STARTS + arm])
    if plan.normal:
        return level + spread * plan.values[start + count]
    return plan.values[start + gittins_position(int(level), count)]


def whittle_index(plan: Plan, seen: Seen, arm: int, left: int) -> float:
    position = whittle_position(int(seen.total[arm]), seen.observed[arm], left)
    return plan.values[int(plan.constants[_STARTS + arm]) + position]


def leaders(plan: Plan, indices: Floats) -> int:
    """A bit for each arm whose index, at the start of `indices`, is highest or tied for it."""
    top = indices[0]
    for arm in range(1, plan.arms):
        top = max(top, indices[arm])
    least = top - plan.constants[_TOLERANCE] * (abs(top) if plan.normal else 1.0)
    best = 0
    for arm in range(plan.arms):
        best |= int(indices[arm] >= least) << arm
    return best


def clear_lead(plan: Plan, indices: Floats, arm: int) -> float:
    """An index above which the arm would be the only one of the `leaders`."""
    rival = -math.inf
    for other in range(plan.arms):
        rival = max(rival, -math.inf if other == arm else indices[other])
    return rival + 2 * plan.constants[_TOLERANCE] * (abs(rival) if plan.normal else 1.0)
