"""Binomial chances for every number of patients, and which of them are worth counting."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from policystore.designs import BetaPrior
from policystore.evaluation.limits import LARGEST_SIZE

# No weight exceeds 1, so the states outside the windows have a chance below 1e-13 in all.
_TAIL = 1e-18
_LARGEST_KEPT = 600


class Binomials(NamedTuple):
    """`chances[row(n) + s]` is that of s in n, and `windows[n]` the range of s that counts."""

    chances: np.ndarray
    windows: np.ndarray

    def inside(self, n: int) -> tuple[slice, np.ndarray]:
        """The window, and its chances."""
        low, high = self.windows[n].tolist()
        return slice(low, high), self.chances[row(n) + low : row(n) + high]


def row(n: int) -> int:
    """Where the entries for n patients start, in a table by patients and then by successes."""
    return n * (n + 1) // 2


@lru_cache(maxsize=4)
def triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The patients and the successes of each entry of such a table."""
    patients, successes = np.tril_indices(size + 1)
    return patients, successes


def binomials(size: int, rate: float, whole: bool = False) -> Binomials:
    """With `whole`, the windows leave out nothing that has a chance."""
    return (_kept if size <= _LARGEST_KEPT else _made)(size, rate, 0.0 if whole else _TAIL)


def _made(size: int, rate: float, tail: float) -> Binomials:
    chances, windows = np.zeros(row(size + 1)), np.empty((size + 1, 2), np.int64)
    now = np.ones(1)
    for n in range(size + 1):
        chances[row(n) : row(n + 1)] = now
        counted = np.flatnonzero(now > tail)
        windows[n] = counted[0], counted[-1] + 1
        now = np.convolve(now, (1 - rate, rate))
    return Binomials(chances, windows)


_kept = lru_cache(maxsize=64)(_made)


@lru_cache(maxsize=4)
def beta_binomials(size: int, prior: BetaPrior) -> Binomials:
    """The same, averaged over a proper prior for the rate."""
    chances, now = np.zeros(row(size + 1)), np.ones(1)
    for n in range(size + 1):
        chances[row(n) : row(n + 1)] = now
        winning = now * (prior.a + np.arange(n + 1)) / (prior.a + prior.b + n)
        now = np.append(now - winning, 0) + np.append(0, winning)
    return Binomials(chances, np.array([(0, n + 1) for n in range(size + 1)]))


def binomial_rows(size: int, rates: Sequence[float] | np.ndarray) -> np.ndarray:
    """The chance of each number of successes in `size` patients, by [rate, successes]."""
    rate, successes = np.asarray(rates, float)[:, np.newaxis], np.arange(size + 1)
    with np.errstate(divide="ignore"):  # a finite stand-in, as no successes at rate 0 is sure
        wins, losses = np.maximum(np.log(rate), -1e300), np.maximum(np.log1p(-rate), -1e300)
    return np.exp(successes * wins + (size - successes) * losses + log_choose(size, successes))


def earlier_shares(patients: int, more: int) -> np.ndarray:
    """[later, earlier] successes: the share of the ways to the one that pass through the other."""
    later, earlier = np.ogrid[: patients + more + 1, : patients + 1]
    gained = np.clip(later - earlier, 0, more)
    ways = log_choose(patients, earlier) + log_choose(more, gained)
    return np.exp(ways - log_choose(patients + more, later)) * (gained == later - earlier)


def log_choose(n: int | np.ndarray, k: int | np.ndarray) -> np.ndarray:
    table = _log_factorials()
    return table[n] - table[k] - table[n - k]


@cache
def _log_factorials() -> np.ndarray:
    return np.array([math.lgamma(n + 1) for n in range(LARGEST_SIZE + 1)])
