"""The search for a constrained design's multipliers. docs/explanation/planning.md has the method.

Any multipliers give a table, and from its value a bound on every design that meets the targets.
That bound is convex, and each table that has been tried is a plane below it. A level method steps
to the nearest point at which all the planes allow a bound that is lower by some depth, and halves
the depth when there is none. The planes hold for any targets and null rates, so nothing is lost
when those are changed.

A power near 1 needs a very large multiplier. So each power is measured in a unit of its own, which
shrinks with the type II error that it allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import linprog, nnls

from policystore.designs import Design, Multipliers, TableSpec
from policystore.designs.final_tests import TWO_SIDED_PLAIN_TESTS
from policystore.evaluation import boschloo
from policystore.evaluation.exact.type_i_error import NullCurve
from policystore.evaluation.options import Options
from policystore.planning.drafts import Rates, try_out
from policystore.progress import Progress
from policystore.solver.tiling import is_mirrored

_MOST_TRIES = 900
_USUAL_TRIES = 200
_PRICE_A_PATIENT = 50  # the successes that all of the power is worth at the most
_RATES_A_ROOT = 6  # of n: the null rates that are watched from the start
_TRIES_A_MARGIN = 6
_SWEEPS = 3  # of the margins
_SETTLED = 3e-3  # in successes, and less for a trial below `_QUICK_SIZE`
_QUICK_SIZE = 75
_CLOSE_ENOUGH = 0.02  # to the bound
_MARGINS = tuple(1e-4 * 2**k for k in range(9))  # by which to aim above the power
_SMALL_MISS = 0.05  # the type II error below which that unit shrinks
_SAME_POWER = 1e-12
_IN_LEVEL = 0.2  # the share of that by which to aim below the level


class ConstrainedProblem(NamedTuple):
    """The design has no multipliers yet, and both it and the scenarios count successes."""

    design: Design
    options: Options
    scenarios: list[Rates]
    targets: list[float]


class Found(NamedTuple):
    """`successes` is the design's prior mean. No design with as much power has over `bound`."""

    multipliers: Multipliers
    successes: float
    bound: float
    powers: list[float]  # in the problem's scenarios


@dataclass(frozen=True)
class _Iterate:
    weights: np.ndarray  # for each power, and then for each of the null rates so far
    multipliers: Multipliers
    successes: float
    powers: np.ndarray
    null: NullCurve
    keeps_level: bool


class MultiplierSearch:
    """It may be asked again for other targets or a lower level, and keeps what it has learnt."""

    def __init__(self, problem: ConstrainedProblem, progress: Progress) -> None:
        self.problem, self.progress, self.alpha = problem, progress, problem.options.alpha
        self.what = f"solving for the power of {problem.design}"
        self.groups = _grouped(problem)
        self.units = np.minimum((1 - self._by_group(problem.targets)) / _SMALL_MISS, 1)
        # Evenly spread in the angle on which binomial distributions have one width.
        angles = np.linspace(0, np.pi / 2, round(_RATES_A_ROOT * problem.design.size**0.5) + 2)
        self.rates: list[float] = (np.sin(angles[1:-1]) ** 2).round(4).tolist()
        self.dearest = _PRICE_A_PATIENT * problem.design.size
        self.tables: list[_Iterate] = []
        self._slopes = np.empty((0, len(self.groups) + len(self.rates)))
        self._most_tables = _MOST_TRIES
        self._try(np.zeros(self._slopes.shape[1]))

    def solve(self, powers: Sequence[float], level: float) -> Found | None:
        """The best design with these powers, or the nearest; None if none keeps the level."""
        wanted, self._most_tables = self._by_group(powers), len(self.tables) + _MOST_TRIES
        if level < self.alpha:
            self.alpha = level
            self.tables = [replace(e, keeps_level=self._keeps_level(e.null)) for e in self.tables]
        targets = self.reachable(wanted)
        for _ in range(_SWEEPS):  # each has more tables to draw on, so a smaller margin may do
            for margin in _MARGINS:
                best, (bound, centre) = self.best(targets), self.lowest(targets)
                allowed = max(_CLOSE_ENOUGH, margin * self.worth(centre))
                if best and bound - best.successes < allowed:
                    break
                self.close_in(targets, margin)
        self.progress(self.what, 1, 1)
        keeping = [each for each in self.tables if each.keeps_level]
        nearest = max(keeping, key=lambda each: min(each.powers - wanted), default=None)
        if (best := self.best(wanted) or self.best(targets) or nearest) is None:
            return None
        reached = {
            rates: power
            for group, power in zip(self.groups, best.powers.tolist(), strict=True)
            for rates in group
        }
        return Found(
            multipliers=best.multipliers,
            successes=best.successes,
            bound=self.lowest(np.minimum(wanted, best.powers))[0],
            powers=[reached[each] for each in self.problem.scenarios],
        )

    def _by_group(self, powers: Sequence[float]) -> np.ndarray:
        of_scenario = dict(zip(self.problem.scenarios, powers, strict=True))
        return np.array([max(of_scenario[each] for each in group) for group in self.groups])

    def reachable(self, targets: np.ndarray) -> np.ndarray:
        """Find the bound, and give the targets: all lowered alike, if they cannot be met."""
        self.descend(targets, 0.0)
        bound, centre = self.lowest(targets)
        if centre.weights[: len(self.groups)].sum() < 0.9 * self.dearest:
            return targets
        lowered = targets - ((centre.successes - bound) / self.dearest + 0.003) * self.units
        self.descend(lowered, 0.0)
        return lowered

    def descend(self, targets: np.ndarray, margin: float) -> None:
        """Lower the bound for these targets and the level, each with a margin, until it settles."""
        depth = max(0.05, margin * self.worth(self.lowest(targets)[1]) / 8) if margin else 1.0
        settled = _SETTLED * min(self.problem.design.size / _QUICK_SIZE, 1) ** 3
        while len(self.tables) < self._most_tables:
            bound, centre = self.lowest(targets, margin)
            if depth < settled * max(centre.weights.sum() / 100, 1):
                if not self._watch_worst_rate(centre, margin):
                    return
                depth *= 8
            elif (weights := self._step(centre, targets, margin, bound - depth)) is None:
                depth /= 2
            else:
                self._try(weights)
                depth *= 2 if self.lowest(targets, margin)[0] < bound - 0.8 * depth else 1

    def close_in(self, targets: np.ndarray, margin: float) -> None:
        """Look for a table that meets the targets with about this margin.

        Near the least bound, power and error are all but linear in the multipliers. So the best
        lottery among the tables so far points to them: they are its mean.
        """
        descended = False
        for _ in range(_TRIES_A_MARGIN):
            successes, slopes = self._planes(targets, margin)
            whole = np.ones((1, len(successes)))
            lottery = linprog(-successes, -slopes.T, np.zeros(slopes.shape[1]), whole, [1])
            if not lottery.success:
                if descended:
                    return
                self.descend(targets, margin)
                descended = True
                continue
            self._try(lottery.x @ [self._weights(each) for each in self.tables])
            if self.best(targets) is self.tables[-1]:
                return
            self._watch_worst_rate(self.tables[-1], margin)

    def lowest(self, targets: np.ndarray, margin: float = 0.0) -> tuple[float, _Iterate]:
        """The least bound so far, and the table whose multipliers give it."""
        successes, slopes = self._planes(targets, margin)
        bounds = successes + (slopes * [self._weights(each) for each in self.tables]).sum(axis=1)
        return float(bounds.min()), self.tables[bounds.argmin()]

    def best(self, targets: np.ndarray) -> _Iterate | None:
        """Of the tables that truly meet these targets and keep the level."""
        met = (t for t in self.tables if t.keeps_level and (t.powers >= targets + 1e-12).all())
        return max(met, key=lambda each: each.successes, default=None)

    def worth(self, table: _Iterate) -> float:
        """The successes that a whole unit of margin would cost."""
        count = len(self.groups)
        return float(table.weights[:count].sum() + _IN_LEVEL * table.weights[count:].sum())

    def _planes(self, targets: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """Each table's successes, and by how much it beats each constraint."""
        level = self.alpha * (1 - _IN_LEVEL * margin / 0.05)
        needed = np.concatenate(
            [(targets - 1) / self.units + margin, np.full(len(self.rates), -level)]
        )
        return np.array([each.successes for each in self.tables]), self._slopes - needed

    def _weights(self, table: _Iterate) -> np.ndarray:
        missing = self._slopes.shape[1] - len(table.weights)
        return np.append(table.weights, np.zeros(missing)) if missing else table.weights

    def _step(
        self, centre: _Iterate, targets: np.ndarray, margin: float, level: float
    ) -> np.ndarray | None:
        successes, slopes = self._planes(targets, margin)
        of_powers = np.arange(slopes.shape[1]) < len(self.groups)
        rows = np.vstack([slopes, -np.eye(len(of_powers)), of_powers, ~of_powers])
        limits = np.concatenate(
            [level - successes, 0.0 * of_powers, [self.dearest, 100 * self.dearest]]
        )
        return _nearest(self._weights(centre), rows, limits)

    def _watch_worst_rate(self, table: _Iterate, margin: float) -> bool:
        """Add the rate at which the error is largest, if the rates so far hide that."""
        error, rate = table.null.bound()
        spare = self.alpha * _IN_LEVEL * margin / 0.05
        seen = max(table.null.at(self.rates).max(), self.alpha - spare)
        if (
            error < seen + min(1e-3 * self.alpha, spare / 2 or 1)
            or (rate := round(rate, 4)) in self.rates
        ):
            return False
        self.rates.append(rate)
        column = [-each.null.at([rate]) for each in self.tables]
        self._slopes = np.hstack([self._slopes, column])
        return True

    def _keeps_level(self, null: NullCurve) -> bool:
        """The watched rates rule most tables out, which spares the proof."""
        return null.at(self.rates).max() <= self.alpha and not null.exceeds(self.alpha)

    def _try(self, weights: np.ndarray) -> None:
        design, options = self.problem.design, self.problem.options
        weights = np.maximum(weights, 0).round(9)
        pairs = list(
            zip(self.groups, (weights[: len(self.groups)] / self.units).tolist(), strict=True)
        )
        rows = [(a, b, weight / len(group)) for group, weight in pairs for a, b in group]
        costs = zip(self.rates, weights[len(pairs) :].tolist(), strict=True)
        rows += [(rate, rate, -cost) for rate, cost in costs if cost]
        multipliers = Multipliers(
            design=str(design),
            size=design.size,
            test=str(options.test),
            alpha=options.alpha,
            rows=tuple(rows),
        )
        if options.test == "boschloo":
            level = boschloo.fisher_alpha(design.size, options.alpha)
            multipliers = replace(multipliers, fisher_alpha=level)
        firsts = [group[0] for group in self.groups]
        tried = try_out(replace(design, multipliers=multipliers), options, firsts)
        slope = np.concatenate([(tried.powers - 1) / self.units, -tried.null.at(self.rates)])
        self._slopes = np.vstack([self._slopes, slope])
        self.tables.append(
            _Iterate(
                weights=weights,
                multipliers=multipliers,
                successes=tried.prior_successes,
                powers=tried.powers,
                null=tried.null,
                keeps_level=self._keeps_level(tried.null),
            )
        )
        self.progress(self.what, len(self.tables), max(_USUAL_TRIES, len(self.tables) + 20))


def _grouped(problem: ConstrainedProblem) -> list[list[Rates]]:
    """The scenarios that share a multiplier, as mirror images can."""
    targets = dict(zip(problem.scenarios, problem.targets, strict=True))
    alike = (
        is_mirrored(cast(TableSpec, problem.design.tables[0]))
        and problem.options.test in TWO_SIDED_PLAIN_TESTS
        and all(abs(targets.get(each[::-1], 2) - t) < _SAME_POWER for each, t in targets.items())
    )
    if alike:
        return [[each, each[::-1]] for each in targets if each[0] < each[1]]
    return [[each] for each in targets]


def _nearest(start: np.ndarray, rows: np.ndarray, limits: np.ndarray) -> np.ndarray | None:
    """The nearest point with rows @ point <= limits, if there is one, by way of its dual."""
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    excess = (rows @ start - limits) / sizes
    scale = max(float(excess.max()), 1e-12)
    system = np.vstack([-rows.T / sizes, excess / scale])
    wanted = np.append(np.zeros(len(start)), 1)
    residual = system @ nnls(system, wanted, maxiter=50 * len(rows))[0] - wanted
    step = -scale * residual[:-1] / min(residual[-1], -1e-300)
    # Where there is all but none, rounding gives one that does not keep the limits.
    return start + step if (rows @ step / sizes + excess).max() < 1e-3 * scale else None
