"""Reading a `Packed` table from compiled code. Nothing here checks that a state is in range."""

import numpy as np
from numba import njit

from policystore.shards.packed import TIE, B, Packed


@njit(inline="always")
def _runs_of_row(packed: Packed, n_a: int, n_b: int, s_a: int) -> tuple[np.uint64, np.uint64]:
    # Unsigned indices spare numba its test for negative ones.
    first = packed.step_rows[np.uint64(n_a + n_b - packed.first_step)]
    row = first + (n_a * (n_a + 1) >> 1) + s_a
    return np.uint64(packed.row_runs[np.uint64(row)]), np.uint64(
        packed.row_runs[np.uint64(row + 1)]
    )


@njit(nogil=True, cache=True, _nrt=False, forceinline=True)
def action_at(packed: Packed, s_a: int, f_a: int, s_b: int, f_b: int) -> int:
    """The action at a state: 1 for A, 2 for B, 3 for a tie."""
    n_a, n_b = s_a + f_a, s_b + f_b
    exchange = packed.mirrored & (n_a > n_b)
    shift, n_shift = (s_b - s_a) * exchange, (n_b - n_a) * exchange
    index, stop = _runs_of_row(packed, n_a + n_shift, n_b - n_shift, s_a + shift)
    bound = 4 * (s_b - shift) + 3
    while index + np.uint64(1) < stop and packed.runs[index] <= bound:
        index += np.uint64(1)
    run = packed.runs[index]
    action = B + ((run & 3) - B) * (run > bound)
    return action ^ (3 * (exchange & (action != TIE)))


@njit(nogil=True, cache=True)
def fill_block(packed: Packed, n_a: int, n_b: int, out: np.ndarray) -> None:
    """Set `out[sA, sB]` to the action at each state with `n_a` and `n_b` patients on the arms."""
    exchange = packed.mirrored and n_a > n_b
    if exchange:
        n_a, n_b = n_b, n_a
    for row in range(n_a + 1):
        first, stop = _runs_of_row(packed, n_a, n_b, row)
        start = 0
        for index in range(np.int64(first), np.int64(stop) + 1):
            run = packed.runs[index] if index < np.int64(stop) else 4 * (n_b + 1) + B
            end, action = run >> 2, run & 3
            if exchange:
                out[start:end, row] = action if action == TIE else 3 - action
            else:
                out[row, start:end] = action
            start = end
