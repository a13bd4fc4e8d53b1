"""The design's side of the recursion: chances of success, final values and penalties."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from policystore.designs import BetaPrior, TableSpec
from policystore.solver.interim import stopping
from policystore.solver.reward import Reward
from policystore.solver.settled import Leads, linear_weights
from policystore.solver.tiling import BAND_STEPS, STRIP_ROWS, Band, is_certain, lanes_of

Mix = tuple[np.floating, np.floating] | None
Raised = tuple[np.ndarray, np.ndarray] | None


class SuccessChances(NamedTuple):
    """Chances of success by [patients, successes]: in the design's precision, and in float64."""

    chances_a: np.ndarray
    chances_b: np.ndarray
    exact_a: np.ndarray
    exact_b: np.ndarray
    wins_b: float  # with `weight_b`, B's prior: qB = (wins_b + sB) / (weight_b + nB)
    weight_b: float


class Terms(NamedTuple):
    """What is particular to a band, whose level k is its step `top` - 1 - k."""

    top: int
    tolerance: np.floating
    # By [level, nB, leading arm], how many groups from qB = qA reach the states that are open,
    # those that are not settled, and those whose values will be read; and the settled V's penalty.
    reach: np.ndarray
    penalties: np.ndarray
    weights: np.ndarray  # `linear_weights` by level


def chances(prior: BetaPrior, patients: np.ndarray, width: int, extra: np.ndarray) -> np.ndarray:
    """The chance that an arm's next patient succeeds, with a new last axis for its successes.

    `extra` successes are imagined. Entries past `patients` repeat the last, for spare lanes.
    """
    patients = np.maximum(patients, 0)[..., None].astype(float)
    successes = np.minimum(np.arange(float(width)), patients)
    wins = prior.a + successes + extra[..., None]
    total = wins + (prior.b + (patients - successes))
    return np.divide(wins, total, out=np.full(total.shape, 0.5), where=total > 0)


class Model:
    """What the kernel needs to know about a design, and the values that it does not compute."""

    def __init__(self, spec: TableSpec) -> None:
        self.spec, self.lanes = spec, lanes_of(spec.precision)
        self._real = np.dtype(spec.precision).type
        counts = np.arange(spec.horizon + 1), (spec.horizon // self.lanes + 1) * self.lanes
        exact_a = chances(spec.prior_a, *counts, np.zeros(()))
        same = spec.prior_a == spec.prior_b
        exact_b = exact_a if same else chances(spec.prior_b, *counts, np.zeros(()))
        q_a, q_b = (each.astype(self._real, copy=False) for each in (exact_a, exact_b))
        self.arms = SuccessChances(
            chances_a=q_a,
            chances_b=q_b,
            exact_a=exact_a,
            exact_b=exact_b,
            wins_b=float(spec.prior_b.a),
            weight_b=float(sum(spec.prior_b)),
        )
        self._tolerance = self._real(spec.tie_tolerance)
        self._leads, self._weights = Leads(spec), linear_weights(spec)
        self._reward = Reward(spec, spec.multipliers) if spec.multipliers else None
        self._listed = defaultdict(list)
        for s_a, f_a, s_b, f_b, cost in spec.penalties.rows if spec.penalties else ():
            self._listed[s_a + f_a, s_b + f_b].append((s_a, s_b, cost))
        self.adjusted_steps = {spec.horizon, spec.minimum_step, spec.interim_step}
        self.adjusted_steps.update(n_a + n_b for n_a, n_b in self._listed)

    def terms(self, band: Band) -> Terms:
        steps, n_b = np.arange(band.top - 1, band.bottom - 2, -1)[:, None], np.arange(band.top)
        n_a = np.maximum(steps - n_b, 0)
        weight_a = np.maximum(sum(self.spec.prior_a) + n_a, 1)
        weight_b = np.where(n_b > 0, sum(self.spec.prior_b) + n_b, np.inf)
        blocks = n_a, np.minimum(n_b, steps.clip(0))
        opened, unsettled = (lead * weight_b for lead in self._leads.at(*blocks))
        # A row is read by strips with one patient fewer, whose rows have their centres a little
        # aside: by up to a strip's rows for a patient on A, and by a column for one on B.
        readers = np.maximum(unsettled[:, 1:], np.roll(unsettled[:, 1:], 1, axis=2))
        read = np.maximum(readers + STRIP_ROWS * weight_b / weight_a[1:] + 2, unsettled[:, :-1])
        if band.floor:
            read[:, -1, : band.floor + BAND_STEPS] = np.inf  # these blocks may be transposed
        reach = np.array([opened[:, :-1], unsettled[:, :-1], read]) / self.lanes
        penalties = self._leads.penalties(*blocks)[:, :-1].transpose(1, 2, 0)
        weights = self._weights[band.bottom : band.top][::-1].copy()
        by_block = reach.transpose(2, 3, 1, 0).copy(), penalties.astype(self._real, order="C")
        return Terms(band.top, self._tolerance, *by_block, weights)

    def mix(self, band: Band) -> Mix:
        """Each action's chance of giving the other arm, or None if the design never does."""
        spec = self.spec
        if is_certain(spec):
            return None
        # Rounded first, so that each chance and its complement add up to exactly 1.
        p_a, p_b = (self._real(each.at(band.bottom)) for each in (spec.p_a, spec.p_b))
        return 1 - p_a, 1 - p_b

    def raised(self, band: Band, fronts: range) -> Raised:
        """Each arm's chances with optimism by [level, front, successes], or None with none."""
        spec = self.spec
        if not spec.optimism:
            return None
        steps, n_b = np.arange(band.top - 1, band.bottom - 1, -1)[:, None], np.array([fronts])
        # numpy's logarithm, unlike this one, depends on the processor's vector extensions.
        logs = [[math.log(step + 1)] for step in steps.flat]
        extra = np.array(logs) if spec.optimism == "log" else np.full(steps.shape, spec.optimism)
        raised_a = chances(spec.prior_a, steps - n_b, band.top - fronts[0], extra)
        raised_b = chances(spec.prior_b, n_b, fronts[-1] + self.lanes, extra)
        return raised_a.astype(self._real, copy=False), raised_b.astype(self._real, copy=False)

    def adjust(self, block: np.ndarray, n_a: int, n_b: int) -> None:
        """Finish a block's values: those of a trial that ends there, then the penalties."""
        spec, step = self.spec, n_a + n_b
        if step == spec.horizon and spec.after_trial:
            block[...] = self._ending(n_a, n_b)
        if step == spec.horizon and self._reward:
            block += self._reward.of(n_a, n_b).astype(self._real)
        if step == spec.interim_step and spec.interim is not None:
            stopped = stopping(n_a, n_b, spec.interim)
            block[stopped] = self._ending(n_a, n_b)[stopped]
        if step == spec.minimum_step and min(n_a, n_b) < spec.minimum:
            block -= self._real(spec.penalty)
        for s_a, s_b, cost in self._listed.get((n_a, n_b), ()):
            block[s_a, s_b] -= self._real(cost)

    def _ending(self, n_a: int, n_b: int) -> np.ndarray:
        """Everyone who is left gets the arm that looks better."""
        left = self.spec.horizon - n_a - n_b + self.spec.after_trial
        q_a, q_b = self.arms.exact_a[n_a, : n_a + 1], self.arms.exact_b[n_b, : n_b + 1]
        return np.maximum.outer(left * q_a, left * q_b)
