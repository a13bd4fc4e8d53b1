"""The kernel: several steps of the recursion over a tile of blocks, in place and in cache."""

import numpy as np
from numba import njit

from policystore.solver.lanes import LANES, advance

STRIP_ROWS = 8


@njit(_nrt=False, forceinline=True)
def _hope(optimism, level, front, n_a, n_b, s_a):
    if optimism is None:
        return None
    hoped_a, hoped_b, exact_a, exact_b = optimism
    exact = exact_a[n_a, s_a]
    return (
        hoped_a[level, front, s_a],
        hoped_b[level, front],
        exact_b[n_b],
        exact * (1 - 1e-15),
        exact * (1 + 1e-15),
    )


@njit(nogil=True, cache=True, _nrt=False, error_model="numpy")
def sweep(
    values, slots, strides, top, first_n_b, chances_a, chances_b, tolerance, mix, optimism, marks
):
    steps, fronts = marks.shape[0], marks.shape[1]
    for strip in range(0, top - first_n_b, STRIP_ROWS):
        for front in range(fronts - 1, -1, -1):
            n_b = first_n_b + front
            row_b = chances_b[n_b]
            for level in range(min(steps, top - n_b)):
                n_a = top - 1 - level - n_b
                for s_a in range(max(0, strip - level), min(n_a + 1, strip + STRIP_ROWS - level)):
                    failure = slots[n_a + 1] + s_a * strides[n_a + 1]
                    places = slots[n_a] + s_a * strides[n_a], failure, failure + strides[n_a + 1]
                    q_a = chances_a[n_a, s_a]
                    hope = _hope(optimism, level, front, n_a, n_b, s_a)
                    out = marks[level, front, s_a]
                    for group in range(n_b // LANES + 1):
                        a, b = advance(
                            values, places, q_a, row_b, group * LANES, tolerance, mix, hope
                        )
                        out[0, group] = a
                        out[1, group] = b
