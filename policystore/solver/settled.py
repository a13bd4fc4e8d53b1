"""Where one arm leads by more than the rest of the trial can undo, so that there is less to do.

Whatever the allocations, qA and qB are martingales, and an outcome moves an arm's q within a
range of 1 / (N + 1), where N is its patients plus its prior's weight. Let C bound the sum of the
squared ranges still to come, and let the lead be d = sqrt(C L / 2). By the Azuma-Hoeffding
inequality, no rule gains more than

    E = (T - t + S) d exp(-L) / (2 L)

over favouring the leader to the end, for which FA - FB = qA - qB and V is linear in qA and qB.

- A state is *decided* if E <= 0.9 d and d is ten tie tolerances: its action favours the leader.
- It is *settled* if E is below the rounding of T - t + S as well: its value is the linear one.
- Any other is *open*, as is every state with optimism, a penalty or a look ahead of it.
"""

import numpy as np

from policystore.designs import TableSpec


class Leads:
    """The |qA - qB| beyond which a design's states are decided, and settled."""

    def __init__(self, spec: TableSpec) -> None:
        self._spec = spec
        self._margin = np.inf if spec.optimism else 10 * spec.tie_tolerance
        listed = [sum(row[:4]) for row in spec.penalties.rows] if spec.penalties else []
        self._last_adjusted = max([spec.interim_step or 0, *listed])
        self._settling = -np.log(16 * float(np.finfo(spec.precision).eps))

    def at(self, n_a: np.ndarray, n_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two leads for blocks, infinite where every state is open."""
        spec, step = self._spec, n_a + n_b
        weight_a, weight_b = sum(spec.prior_a) + n_a, sum(spec.prior_b) + n_b
        left = spec.horizon - step
        to_a = np.clip((weight_b + left - weight_a) / 2, 0, left)  # the split that moves q most
        squares = _squared_ranges(weight_a, to_a) + _squared_ranges(weight_b, left - to_a)
        minimum_met = (step >= spec.minimum_step) | (np.minimum(n_a, n_b) >= spec.minimum)
        margin = np.where(minimum_met & (step >= self._last_adjusted), self._margin, np.inf)
        deciding = _above_lambert_w((left + spec.after_trial) / 1.8)
        settling = np.maximum(deciding, self._settling)
        return np.sqrt(squares * deciding / 2) + margin, np.sqrt(squares * settling / 2) + margin


def linear_weights(spec: TableSpec) -> np.ndarray:
    """By step, the weights of qA and qB in a settled V: when A leads, then when B does."""
    starts = sorted({start for start, _ in spec.p_a.stages + spec.p_b.stages})
    steps = np.arange(spec.horizon)
    weights = np.tile(spec.after_trial * np.array([1.0, 0, 0, 1]), (spec.horizon, 1))
    for start, stop in zip(starts, [*starts[1:], spec.horizon], strict=True):
        p_a, p_b = spec.p_a.at(start), spec.p_b.at(start)
        weights += np.outer(np.clip(stop - steps, 0, stop - start), [p_a, 1 - p_a, 1 - p_b, p_b])
    return weights.astype(spec.precision)


def _squared_ranges(weight: np.ndarray, patients: np.ndarray) -> np.ndarray:
    """A bound on the sum of 1 / (weight + i)^2 for i from 1 to `patients`."""
    return patients / ((weight + 0.5) * (weight + patients + 0.5))


def _above_lambert_w(x: np.ndarray) -> np.ndarray:
    """An L with L exp(L) >= x, and little to spare."""
    logarithm = np.log(np.maximum(x, np.e))
    return logarithm - np.log(logarithm - np.log(logarithm))
