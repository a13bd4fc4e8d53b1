"""From the kernel's marks, two bits a state, to the runs that shards store."""

import numpy as np
from numba import uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from policystore.shards.packed import LAST_IN_ROW, TIE, A, B
from policystore.solver.tiling import STRIP_ROWS

_LOW_BITS = 0x5555555555555555


def encode(
    heads: np.ndarray,
    marks: np.ndarray,
    top: int,
    first_n_b: int,
    mirrored: bool,
    runs: np.ndarray,
    lengths: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Fill `runs`, and `lengths[level, front]` for the blocks that are kept; count the ties.

    `heads` and `marks` are as `sweep` left them, with the marks seen as 64-bit words. `ends` is
    room for where each action's last run ended.
    """
    count = ties = 0
    for level in range(heads.shape[0]):
        for front in range(heads.shape[1] - 1, -1, -1):
            n_b = first_n_b + front
            n_a = top - 1 - level - n_b
            if n_a < 0 or (mirrored and n_a > n_b):
                continue
            copies, before = 2 if mirrored and n_a < n_b else 1, count
            ends[A] = ends[B] = ends[TIE] = 0
            for strip in range(level // STRIP_ROWS, (n_a + level) // STRIP_ROWS + 1):
                head, lean = heads[level, front, strip], strip * STRIP_ROWS - level
                word, low, high = head[0], head[1], min(head[2], n_b + 1)
                for _ in range(max(0, lean), min(n_a + 1, lean + STRIP_ROWS)):
                    count, tied = _add_row(runs, count, ends, marks, word, low, high)
                    word += (head[2] - low + 31) >> 5
                    ties += copies * tied
            lengths[level, front] = count - before
    return ties


def _add_row(
    runs: np.ndarray,
    count: int,
    ends: np.ndarray,
    marks: np.ndarray,
    word: int,
    low: int,
    high: int,
) -> tuple[int, int]:
    """Add a row that is A before `low` and B from `high`. Gives the new count, and its ties."""
    action, start, ties = A, 0, 0
    for column in range(low, high, 32):
        codes, word = marks[uint64(word)], word + 1
        changes = codes ^ (codes << 2 | action)
        changes = (changes | changes >> 1) & _LOW_BITS
        while changes:
            bit = trailing_zeros(changes)
            end = column + (bit >> 1)
            if end >= high:
                break
            count = _add_run(runs, count, ends, action, end)
            ties += (end - start) * (action == TIE)
            action, start = codes >> bit & 3, end
            changes &= changes - 1
    if action != B:
        count = _add_run(runs, count, ends, action, high)
        ties += (high - start) * (action == TIE)
    runs[uint64(count - 1)] += LAST_IN_ROW
    return count, ties


def _add_run(runs: np.ndarray, count: int, ends: np.ndarray, action: int, end: int) -> int:
    runs[uint64(count)] = 8 * (end - ends[uint64(action)]) + action
    ends[uint64(action)] = end
    return count + 1
