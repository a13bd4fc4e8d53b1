"""From the kernel's marks, two bits a state, to the runs that shards store."""

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros

from policystore.shards.packed import LAST_IN_ROW, TIE, A, B

ONE = np.uint64(1)


@njit(nogil=True, cache=True, _nrt=False)
def encode(marks, top, first_n_b, mirrored, runs, lengths, previous):
    count = ties = 0
    for level in range(marks.shape[0]):
        for front in range(marks.shape[1] - 1, -1, -1):
            n_b = first_n_b + front
            n_a = top - 1 - level - n_b
            if n_a < 0 or (mirrored and n_a > n_b):
                continue
            weight = 2 if mirrored and n_a < n_b else 1
            before = count
            previous[A] = previous[B] = previous[TIE] = 0
            for s_a in range(n_a + 1):
                row = marks[level, front, s_a]
                action, start = A, 0
                carry_a, carry_b = ONE, np.uint64(0)
                for word in range(n_b // 64 + 1):
                    a, b = row[0, word], row[1, word]
                    changes = (a ^ (a << ONE | carry_a)) | (b ^ (b << ONE | carry_b))
                    carry_a, carry_b = a >> np.uint64(63), b >> np.uint64(63)
                    while changes:
                        bit = trailing_zeros(changes)
                        end = 64 * word + np.int64(bit)
                        if end > n_b:
                            break
                        changes &= changes - ONE
                        runs[count] = 8 * (end - previous[action]) + action
                        previous[action] = end
                        count += 1
                        if action == TIE:
                            ties += weight * (end - start)
                        start = end
                        action = TIE - 2 * np.int64(a >> bit & ONE) - np.int64(b >> bit & ONE)
                if action != B:
                    runs[count] = 8 * (n_b + 1 - previous[action]) + action
                    previous[action] = n_b + 1
                    count += 1
                    if action == TIE:
                        ties += weight * (n_b + 1 - start)
                runs[count - 1] += LAST_IN_ROW
            lengths[level, front] = count - before
    return ties
