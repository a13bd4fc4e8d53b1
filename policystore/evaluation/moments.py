"""Summaries of weighted values that can be added together, so that memory does not grow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from policystore.compiler import kernel

_CHOOSE = np.array([[math.comb(row, column) for column in range(5)] for row in range(5)], float)
_GAPS = np.maximum(np.subtract.outer(range(5), range(5)), 0)
_ABSENT = np.zeros(0, np.int64)
_ROUNDING = 1e-12


class MeasureValue(NamedTuple):
    """A figure, and its standard error if the weights are counts of independent trials."""

    value: float
    error: float


UNDEFINED = MeasureValue(math.nan, math.nan)


@dataclass(frozen=True)
class Moments:
    """sums[i, j] is the weighted sum of (x - x0)^i (y - y0)^j, over the x that are not NaN."""

    origin: tuple[float, float]
    sums: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, places: np.ndarray, weights: np.ndarray, y: np.ndarray = _ABSENT
    ) -> "Moments":
        """Of the values at `places`, which have these weights. `x` is floats or booleans.

        The origin is the first defined value, so put a typical one first.
        """
        sums = np.zeros((5, 3))
        x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        return cls(kernel(_power_sums)(x, y, places.view(np.uint64), weights, sums), sums)

    @classmethod
    def weighted(
        cls,
        x: np.ndarray,
        chances: np.ndarray,
        y: np.ndarray | None = None,
        variances: np.ndarray | None = None,
    ) -> "Moments":
        """Of an exact distribution, and so without the higher powers that standard errors need.

        Each x may be the mean of some states, which have these `variances` about it.
        """
        sums, counted = np.zeros((5, 3)), (chances > 0) & ~np.isnan(x)
        if not counted.any():
            return cls((0.0, 0.0), sums)
        x, chances = x[counted] * 1.0, chances[counted]
        y = np.zeros(len(x)) if y is None else y[counted]
        origin = float(x[chances.argmax()]), float(y[chances.argmax()])
        u, v = x - origin[0], y - origin[1]
        squares = u * u if variances is None else u * u + variances[counted]
        sums[:3, 0] = chances.sum(), (chances * u).sum(), (chances * squares).sum()
        sums[:2, 1] = (chances * v).sum(), (chances * u * v).sum()
        return cls(origin, sums)

    def __add__(self, other: "Moments") -> "Moments":
        if not self.weight:
            return other
        return Moments(self.origin, self.sums + other._about(*self.origin))

    @property
    def weight(self) -> float:
        return float(self.sums[0, 0])

    def mean(self, less: float = 0.0) -> MeasureValue:
        if not self.weight:
            return UNDEFINED
        mean = self.origin[0] + self.sums[1, 0] / self.weight
        return MeasureValue(mean - less, self._error(self._central()[2, 0]))

    def sd(self) -> MeasureValue:
        if not self.weight:
            return UNDEFINED
        central = self._central()
        return root(MeasureValue(central[2, 0], self._error(central[4, 0] - central[2, 0] ** 2)))

    def mean_square(self, about: float) -> MeasureValue:
        if not self.weight:
            return UNDEFINED
        moments = self._about(about, 0.0)[:, 0] / self.weight
        return MeasureValue(max(moments[2], 0.0), self._error(moments[4] - moments[2] ** 2))

    def covariance(self) -> MeasureValue:
        if not self.weight:
            return UNDEFINED
        central = self._central()
        return MeasureValue(central[1, 1], self._error(central[2, 2] - central[1, 1] ** 2))

    def ratio(self) -> MeasureValue:
        """The mean of x over that of y, with its error by the delta method."""
        if not self.weight:
            return UNDEFINED
        central, below = self._central(), self.origin[1] + self.sums[0, 1] / self.weight
        ratio = self.mean().value / below
        variance = central[2, 0] - 2 * ratio * central[1, 1] + ratio**2 * central[0, 2]
        return MeasureValue(ratio, self._error(variance) / below)

    def _error(self, variance: float) -> float:
        return math.sqrt(max(variance, 0) / (self.weight - 1)) if self.weight > 1 else math.nan

    def _central(self) -> np.ndarray:
        x, y = self.sums[1, 0] / self.weight, self.sums[0, 1] / self.weight
        return self._about(self.origin[0] + x, self.origin[1] + y) / self.weight

    def _about(self, x: float, y: float) -> np.ndarray:
        by_x, by_y = (_CHOOSE * shift**_GAPS for shift in (self.origin[0] - x, self.origin[1] - y))
        return by_x @ self.sums @ by_y[:3, :3].T


def root(square: MeasureValue) -> MeasureValue:
    """The square root, with its error by the delta method."""
    value = math.sqrt(max(square.value, 0)) if not math.isnan(square.value) else math.nan
    return MeasureValue(value, square.error / (2 * value) if value else square.error)


def _power_sums(
    x: np.ndarray, y: np.ndarray, places: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> tuple[float, float]:
    x0, y0 = math.nan, 0.0
    s0 = s1 = s2 = s3 = s4 = 0.0
    v0 = v1 = v2 = w0 = w1 = w2 = 0.0
    for at in range(len(places)):
        value = x[places[at]] * 1.0
        if math.isnan(value):
            continue
        if math.isnan(x0):
            x0, y0 = value, y[places[at]] * 1.0 if len(y) else 0.0
        weight, u = weights[at], value - x0
        once, twice = weight * u, weight * u * u
        s0, s1, s2, s3, s4 = s0 + weight, s1 + once, s2 + twice, s3 + twice * u, s4 + twice * u * u
        if len(y):
            v = y[places[at]] - y0
            v0, v1, v2 = v0 + weight * v, v1 + once * v, v2 + twice * v
            w0, w1, w2 = w0 + weight * v * v, w1 + once * v * v, w2 + twice * v * v
    sums[0, 0], sums[1, 0], sums[2, 0], sums[3, 0], sums[4, 0] = s0, s1, s2, s3, s4
    sums[0, 1], sums[1, 1], sums[2, 1], sums[0, 2], sums[1, 2], sums[2, 2] = v0, v1, v2, w0, w1, w2
    return (0.0 if math.isnan(x0) else x0), y0


@dataclass(frozen=True)
class Distribution:
    """Distinct values in rising order, each with its weight."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None = None) -> "Distribution":
        """NaN is left out. Without weights, each value counts once."""
        defined = ~np.isnan(values)
        if weights is None:
            return cls(*np.unique(values[defined], return_counts=True))
        distinct, places = np.unique(values[defined], return_inverse=True)
        return cls(distinct, np.bincount(places, weights[defined], len(distinct)))

    def __add__(self, other: "Distribution") -> "Distribution":
        values = np.concatenate((self.values, other.values))
        return Distribution.of(values, np.concatenate((self.weights, other.weights)))

    def quantile(self, share: float) -> MeasureValue:
        """The least value with at least this share of the weight at or below it."""
        below = np.cumsum(self.weights)
        if not len(below) or not below[-1]:
            return UNDEFINED
        # The error is a quarter of the span of the order statistics two binomial errors each side.
        reach = 2 * math.sqrt(share * (1 - share) / max(below[-1], 1))
        shares = np.clip([share - _ROUNDING, share - reach, share + reach], _ROUNDING, 1)
        value, low, high = self.values[np.searchsorted(below, shares * below[-1])]
        return MeasureValue(value, (high - low) / 4 if below[-1] > 1 else math.nan)
