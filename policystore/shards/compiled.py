"""Reading a `Packed` table from compiled code. Nothing here checks that a state is in range."""

from numba import njit, uint64

from policystore.shards.packed import TIE, B, Packed


@njit(_nrt=False, forceinline=True)
def action_at(packed: Packed, s_a: int, f_a: int, s_b: int, f_b: int) -> int:
    """The action at a state: 1 for A, 2 for B, 3 for a tie.

    Arithmetic stands in for branches that a simulation would mispredict, and unsigned indices
    spare numba its test for negative ones.
    """
    n_a, n_b = s_a + f_a, s_b + f_b
    exchange = packed.mirrored & (n_a > n_b)
    shift, rows = (s_b - s_a) * exchange, n_a + (n_b - n_a) * exchange
    row = packed.step_rows[uint64(n_a + n_b - packed.first_step)]
    row += (rows * (rows + 1) >> 1) + s_a + shift
    index, last = packed.row_runs[uint64(row)], packed.row_runs[uint64(row + 1)] - 1
    bound = 4 * (s_b - shift) + 3
    while index < last and packed.runs[uint64(index)] <= bound:
        index += 1
    run = packed.runs[uint64(index)]
    action = B + ((run & 3) - B) * (run > bound)
    return action ^ (3 * (exchange & (action != TIE)))
