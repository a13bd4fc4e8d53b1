"""The kernel: a band's steps over a tile of blocks, in place and in cache.

Indices are unsigned where it counts, which spares numba its test for negative ones.
"""

import numpy as np
from numba import uint64

from policystore.solver.model import Mix, Raised, SuccessChances, Terms
from policystore.solver.patch import set_settled, solve_decided, solve_open
from policystore.solver.tiling import GROUP_BYTES, STRIP_ROWS


def _optimism_terms(
    raised: Raised, arms: SuccessChances, level: int, front: int, n_a: int, n_b: int
) -> object:
    """What a block needs to raise the lower arm's chance, or None with no optimism."""
    if raised is None:
        return None
    return raised[0][level, front], raised[1][level, front], arms.exact_a[n_a], arms.exact_b[n_b]


def _guard_terms(guarded: bool | None, arms: SuccessChances, n_a: int, n_b: int) -> object:
    """What a block needs to tell which arm trails, or None with no guard."""
    if guarded is None:
        return None
    return arms.exact_a[n_a], arms.exact_b[n_b]


def _widened(
    left: float, right: float, reach: np.ndarray, zone: int, groups: float
) -> tuple[int, int]:
    low, high = left - reach[0, zone], right + reach[1, zone]
    return int(min(max(low, 0.0), groups)), int(min(max(high, 0.0), groups))


def sweep(
    values: np.ndarray,
    slots: np.ndarray,
    strides: np.ndarray,
    arms: SuccessChances,
    terms: Terms,
    mix: Mix,
    raised: Raised,
    guarded: bool | None,
    first_n_b: int,
    heads: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Solve a band's levels for the fronts nB = `first_n_b`, `first_n_b` + 1 and so on.

    A strip takes a few rows through every level while they are in cache. It leans back by a row
    at each level, since a row needs the one after it from the level before.

    `marks` gets the actions of each strip's open groups, each row padded to 8 bytes.
    `heads[level, front, strip]` gets where they start, in words, and their range of sB.

    What a design lacks is None, and never False, so that its code is not compiled in.
    """
    top, lanes, words = terms.top, GROUP_BYTES // values.itemsize, 0
    for strip in range(heads.shape[2]):
        for front in range(heads.shape[1] - 1, -1, -1):
            n_b = first_n_b + front
            q_b, groups = arms.chances_b[uint64(n_b)], float(n_b // lanes + 1)
            scale, origin = (arms.weight_b + n_b) / lanes, arms.wins_b / lanes
            for level in range(min(heads.shape[0], top - n_b)):
                n_a, lean = top - 1 - level - n_b, strip * STRIP_ROWS - level
                first, stop = max(0, lean), min(n_a + 1, lean + STRIP_ROWS)
                if first >= stop:
                    continue
                own, after, k = uint64(n_a), uint64(n_a + 1), uint64(level)
                place = slots[own], strides[own], slots[after], strides[after], first, stop
                q_a = arms.chances_a[own]
                optimism = _optimism_terms(raised, arms, level, front, n_a, n_b)
                guard = _guard_terms(guarded, arms, n_a, n_b)
                reach, weights = terms.reach[k, uint64(n_b)], terms.weights[k]
                cost = terms.penalties[k, uint64(n_b)]

                # The groups in which the strip's rows have qB = qA, and the zones around them.
                left = arms.exact_a[own, uint64(first)] * scale - origin
                right = arms.exact_a[own, uint64(stop - 1)] * scale - origin + 1
                low, high = _widened(left, right, reach, 0, groups)
                lower, higher = _widened(left, right, reach, 1, groups)
                lowest, highest = _widened(left, right + 1, reach, 2, groups)
                head = heads[k, uint64(front), uint64(strip)]
                head[0], head[1], head[2] = words, low * lanes, high * lanes
                row_words = ((high - low) * lanes + 31) >> 5

                for group in range(lowest, lower):
                    set_settled(values, place, group, q_a, q_b, (weights[0], weights[1], cost[0]))
                for group in range(lower, low):
                    solve_decided(values, place, group, q_a, q_b, mix, 0)
                for group in range(low, high):
                    at = 8 * (words - first * row_words) + (group - low) * (lanes >> 2)
                    out = marks, at, 8 * row_words
                    solve_open(
                        values, place, group, q_a, q_b, mix, optimism, guard, terms.tolerance, out
                    )
                for group in range(high, higher):
                    solve_decided(values, place, group, q_a, q_b, mix, 1)
                for group in range(higher, highest):
                    set_settled(values, place, group, q_a, q_b, (weights[2], weights[3], cost[1]))
                words += (stop - first) * row_words
