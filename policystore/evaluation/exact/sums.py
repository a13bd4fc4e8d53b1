"""Sums over a layer of final states in one scenario.

A state's chance is its weight times a binomial chance for each arm, so only a window of each block
matters. One sweep over the windows gives a few margins, from which every measure follows.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from policystore.compiler import kernel
from policystore.designs import Design
from policystore.evaluation.estimators import before_augmenting, estimate
from policystore.evaluation.exact.binomials import Binomials, row, triangle
from policystore.evaluation.exact.weight_layer import WeightLayer
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.significance import wald_parts

# What `Sums.by_block` has. The difference of the estimates is summed about an origin.
MASS, COVERED, ERROR, ORIGIN, FIRST, SECOND = range(6)
# What `arm_table` has.
_USUAL, _TRAILING, _RANK, _SMOOTHED, _VARIANCE = range(5)


class Sums(NamedTuple):
    """Chances, and for some of `by_block` chances times a quantity."""

    by_total: np.ndarray  # [whether the test rejects, successes in all]
    by_block: np.ndarray  # [nA, quantity]
    on_a: np.ndarray  # [whether the arm trails, its entry in the triangle]
    on_b: np.ndarray


def arm_table(design: Design, step: int, arm: int, estimator: str) -> np.ndarray:
    """What an arm's own counts give, by [quantity, entry in the triangle].

    An estimate may depend on whether the arm trails the other, but on nothing else of it.
    """
    own, total = triangle(step)
    order, other = slice(None, None, 1 - 2 * arm), step - own

    def beside(successes: np.ndarray) -> FinishedTrials:
        totals = np.array([total, design.oriented(successes, other)], float)
        return FinishedTrials(
            np.array([own, other])[order], totals[order], np.zeros(len(own), bool)
        )

    leading, trailing = beside(0 * other), beside(other)
    estimates = [estimate(design, each, estimator)[arm] for each in (leading, trailing)]
    with np.errstate(invalid="ignore"):
        rank = np.divide(*before_augmenting(design, leading, estimator))[arm]
    return np.array([*estimates, rank, *(each[arm] for each in wald_parts(leading))])


def sum_states(
    layer: WeightLayer,
    region: np.ndarray,
    chances: tuple[Binomials, Binomials],
    tables: tuple[np.ndarray, ...],
    quantile: float,
    difference: float,
) -> Sums:
    """`quantile` sets the width of the Wald interval, which covers if it holds `difference`."""
    step = layer.step
    by_arm = np.zeros((2, 2, row(step + 1)))
    sums = Sums(np.zeros((2, step + 1)), np.zeros((step + 1, 6)), by_arm[0], by_arm[1])
    kernel(_sweep)(layer, region, *chances, tables[0], tables[1], quantile, difference, sums)
    return sums


def sum_by_total(
    layer: WeightLayer, region: np.ndarray, on_a: Binomials, on_b: Binomials
) -> np.ndarray:
    """Just `Sums.by_total`, which is quicker."""
    none = np.zeros((0, 0))
    sums = Sums(np.zeros((2, layer.step + 1)), none, none, none)
    kernel(_sweep)(layer, region, on_a, on_b, none, none, 0.0, 0.0, sums)
    return sums.by_total


def _sweep(
    layer: WeightLayer,
    region: np.ndarray,
    on_a: Binomials,
    on_b: Binomials,
    table_a: np.ndarray,
    table_b: np.ndarray,
    quantile: float,
    truth: float,
    sums: Sums,
) -> None:
    """With no tables, only `by_total` is wanted."""
    weights, by_total, in_full = layer.weights, sums.by_total, len(table_a) > 0
    for n_a in range(layer.step + 1):
        n_b = layer.step - n_a
        start, down, across = layer.places[n_a, 0], layer.places[n_a, 1], layer.places[n_a, 2]
        low, high, kept = on_b.windows[n_b, 0], on_b.windows[n_b, 1], region[n_a]
        mass = covered = errors = origin = first = second = 0.0
        for s_a in range(on_a.windows[n_a, 0], on_a.windows[n_a, 1]):
            a, b, at = uint64(row(n_a) + s_a), row(n_b), start + down * s_a
            chance_a = on_a.chances[a]
            if not in_full:
                for s_b in range(low, high):
                    total = uint64(s_a + s_b)
                    chance = weights[uint64(at + across * s_b)] * on_b.chances[uint64(b + s_b)]
                    rejected = (s_a < kept[total, 0]) | (s_a >= kept[total, 1])
                    by_total[uint64(rejected), total] += chance * chance_a
                continue
            for s_b in range(low, high):
                entry, total = uint64(b + s_b), uint64(s_a + s_b)
                chance = weights[uint64(at + across * s_b)] * on_b.chances[entry] * chance_a
                if chance == 0:
                    continue
                by_total[uint64((s_a < kept[total, 0]) | (s_a >= kept[total, 1])), total] += chance
                trails_a = uint64(table_a[_RANK, a] < table_b[_RANK, entry])
                trails_b = uint64(table_b[_RANK, entry] < table_a[_RANK, a])
                sums.on_a[trails_a, a] += chance
                sums.on_b[trails_b, entry] += chance
                centre = table_a[_SMOOTHED, a] - table_b[_SMOOTHED, entry]
                error = math.sqrt(table_a[_VARIANCE, a] + table_b[_VARIANCE, entry])
                reach = quantile * error
                covered += chance * ((centre - reach <= truth) & (truth <= centre + reach))
                gap = table_a[trails_a, a] - table_b[trails_b, entry]
                origin = origin if mass else gap
                gap -= origin
                mass, errors = mass + chance, errors + chance * error
                first, second = first + chance * gap, second + chance * gap * gap
        if in_full:
            block = sums.by_block[n_a]
            block[MASS], block[COVERED], block[ERROR] = mass, covered, errors
            block[ORIGIN], block[FIRST], block[SECOND] = origin, first, second
