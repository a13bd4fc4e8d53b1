"""The textbook solver that ours is measured against: compiled, scalar and on one core.

It keeps two layers of values under a linear index, and a byte an action. It writes nothing to
disk, and keeps the actions of one step only.
"""

import numpy as np
from numba import njit

from policystore.designs import TableSpec


def solve_textbook(spec: TableSpec) -> float:
    """The value of a DP, RDP or CRDP design."""
    return _solve(
        spec.horizon, *spec.prior_a, *spec.prior_b, spec.p_a.at(0), spec.minimum, spec.penalty,
        spec.tie_tolerance,
    )[0]  # fmt: skip


@njit(inline="always")
def _index(step: int, s_a: int, f_a: int, s_b: int) -> int:
    rest, on_b = step - s_a, step - s_a - f_a
    before_s_a = ((step + 1) * (step + 2) * (step + 3) - (rest + 1) * (rest + 2) * (rest + 3)) // 6
    return before_s_a + ((rest + 1) * (rest + 2) - (on_b + 1) * (on_b + 2)) // 2 + s_b


@njit
def _solve(
    horizon: int, a_a: float, b_a: float, a_b: float, b_b: float, p: float, minimum: int,
    penalty: float, tolerance: float,
) -> tuple[float, np.ndarray]:  # fmt: skip
    size = (horizon + 1) * (horizon + 2) * (horizon + 3) // 6
    later, now, actions = np.zeros(size), np.zeros(size), np.zeros(size, np.int8)
    for s_a in range(horizon + 1):
        for f_a in range(horizon - s_a + 1):
            if min(s_a + f_a, horizon - s_a - f_a) < minimum:
                for s_b in range(horizon - s_a - f_a + 1):
                    later[_index(horizon, s_a, f_a, s_b)] = -penalty
    for step in range(horizon - 1, -1, -1):
        for s_a in range(step + 1):
            for f_a in range(step - s_a + 1):
                for s_b in range(step - s_a - f_a + 1):
                    q_a = (a_a + s_a) / (a_a + b_a + s_a + f_a)
                    q_b = (a_b + s_b) / (a_b + b_b + step - s_a - f_a)
                    on_a = q_a * (1 + later[_index(step + 1, s_a + 1, f_a, s_b)])
                    on_a += (1 - q_a) * later[_index(step + 1, s_a, f_a + 1, s_b)]
                    on_b = q_b * (1 + later[_index(step + 1, s_a, f_a, s_b + 1)])
                    on_b += (1 - q_b) * later[_index(step + 1, s_a, f_a, s_b)]
                    here = _index(step, s_a, f_a, s_b)
                    now[here] = max(p * on_a + (1 - p) * on_b, p * on_b + (1 - p) * on_a)
                    actions[here] = 3 if abs(on_a - on_b) <= tolerance else 1 if on_a > on_b else 2
        later, now = now, later
    return later[0], actions
