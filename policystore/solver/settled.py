"""Where one arm leads by more than the rest of the trial can undo, so that there is less to do.

Whatever the allocations, qA and qB are martingales, and an outcome moves an arm's q within a
range of 1 / (N + 1), where N is its patients plus its prior's weight. Let C bound the sum of the
squared ranges still to come, and let the lead be d = sqrt(C L / 2). By the Azuma-Hoeffding
inequality, no rule gains more than

    E = (T - t + S) d exp(-L) / (2 L)

over favouring the leader to the end, for which FA - FB = qA - qB and V is linear in qA and qB.

- A state is *decided* if E <= 0.9 d and d is ten tie tolerances: its action favours the leader.
- It is *settled* if E is below the rounding of T - t + S as well: its value is the linear one.
- Any other is *open*, as is every state with optimism or multipliers, or with a listed penalty or a
  look ahead of it.

While an arm is below its minimum, the same holds where that arm leads and the other has enough:
favouring it also makes the penalty least likely, and V is lower by the penalty times that chance.
Where the other arm leads, the two aims conflict and every state is open, unless the minimum is
already out of reach.

The guard changes none of that once the minimum is settled, as it allows favouring whichever arm
leads. Until then it may stop an arm from being brought up to its minimum, so every state is open.
"""

from functools import cached_property

import numpy as np

from policystore.designs import Schedule, TableSpec


class Leads:
    """The |qA - qB| beyond which a design's states are decided, and settled."""

    def __init__(self, spec: TableSpec) -> None:
        self._spec = spec
        self._margin = np.inf if spec.optimism or spec.multipliers else 10 * spec.tie_tolerance
        listed = [sum(row[:4]) for row in spec.penalties.rows] if spec.penalties else []
        self._last_adjusted = max([spec.interim_step or 0, *listed])
        self._settling = -np.log(16 * float(np.finfo(spec.precision).eps))

    def at(self, n_a: np.ndarray, n_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two leads for blocks, each by [leading arm, ...]; infinite where all is open."""
        spec, step = self._spec, n_a + n_b
        weight_a, weight_b = sum(spec.prior_a) + n_a, sum(spec.prior_b) + n_b
        left = spec.horizon - step
        to_a = np.clip((weight_b + left - weight_a) / 2, 0, left)  # the split that moves q most
        squares = _squared_ranges(weight_a, to_a) + _squared_ranges(weight_b, left - to_a)
        foregone = (step >= spec.minimum_step) | _out_of_reach(spec, n_a, n_b)
        in_accord = np.array([foregone | (other >= spec.minimum) for other in (n_b, n_a)])
        if spec.guard:
            in_accord[:] = in_accord.all(axis=0)
        margin = np.where(in_accord & (step >= self._last_adjusted), self._margin, np.inf)
        deciding = _above_lambert_w((left + spec.after_trial) / 1.8)
        settling = np.maximum(deciding, self._settling)
        return np.sqrt(squares * deciding / 2) + margin, np.sqrt(squares * settling / 2) + margin

    def penalties(self, n_a: np.ndarray, n_b: np.ndarray) -> np.ndarray:
        """What the minimum takes off a settled V, by [leading arm, ...]."""
        spec, step = self._spec, np.minimum(n_a + n_b, self._spec.minimum_step)
        chances = [
            np.where(_out_of_reach(spec, n_a, n_b), 1, misses[step, np.minimum(own, spec.minimum)])
            for misses, own in ((self._misses[spec.p_a], n_a), (self._misses[spec.p_b], n_b))
        ]
        return spec.penalty * np.array(chances) * (step < spec.minimum_step)

    @cached_property
    def _misses(self) -> dict[Schedule, np.ndarray]:
        return {p: _misses(self._spec, p) for p in {self._spec.p_a, self._spec.p_b}}


def _out_of_reach(spec: TableSpec, n_a: np.ndarray, n_b: np.ndarray) -> np.ndarray:
    return spec.minimum_step - np.maximum(n_a, n_b) < spec.minimum


def _misses(spec: TableSpec, p: Schedule) -> np.ndarray:
    """By [step, patients], the chance that an arm that is always favoured misses the minimum."""
    misses = np.zeros((spec.minimum_step + 1, spec.minimum + 1))
    misses[-1, :-1] = 1
    for step in reversed(range(spec.minimum_step if spec.minimum else 0)):
        later = misses[step + 1]
        misses[step, :-1] = later[:-1] + p.at(step) * (later[1:] - later[:-1])
    return misses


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
