"""The design's side of the recursion: chances of success, final values and penalties."""

from collections import defaultdict

import numpy as np

from policystore.designs import BetaPrior, TableSpec
from policystore.designs.interim import critical_z
from policystore.solver.plan import LANES


def chances(prior: BetaPrior, patients: np.ndarray, width: int, extra: np.ndarray) -> np.ndarray:
    """The chance that an arm's next patient succeeds, with a new last axis for its successes.

    `extra` successes are imagined. Entries past `patients` repeat the last, for spare lanes.
    """
    patients = np.maximum(patients, 0)[..., None]
    successes = np.minimum(np.arange(width), patients)
    wins = prior.a + successes + extra[..., None]
    total = wins + (prior.b + (patients - successes))
    return np.divide(wins, total, out=np.full(total.shape, 0.5), where=total > 0)


class Model:
    """What the kernel needs to know about a design, and the values that it does not compute."""

    def __init__(self, spec: TableSpec) -> None:
        self.spec = spec
        self.real = np.dtype(spec.precision).type
        patients, width = np.arange(spec.horizon + 1), (spec.horizon // LANES + 1) * LANES
        self.exact_a = chances(spec.prior_a, patients, width, np.zeros(()))
        self.exact_b = chances(spec.prior_b, patients, width, np.zeros(()))
        self.chances_a = self.exact_a.astype(self.real, copy=False)
        self.chances_b = self.exact_b.astype(self.real, copy=False)
        self.tolerance = self.real(spec.tie_tolerance)
        self._listed = defaultdict(list)
        for s_a, f_a, s_b, f_b, cost in spec.penalties.rows if spec.penalties else ():
            self._listed[s_a + f_a, s_b + f_b].append((s_a, s_b, cost))

    def mix(self, step: int) -> tuple[np.floating, np.floating] | None:
        """Each action's chance of giving the other arm, or None if the design never does."""
        spec = self.spec
        if spec.p_a.single == spec.p_b.single == 1:
            return None
        return self.real(1 - spec.p_a.at(step)), self.real(1 - spec.p_b.at(step))

    def optimism(self, steps: np.ndarray, fronts: range) -> tuple[np.ndarray, ...] | None:
        """Each arm's raised chances by [step, nB, successes], then the plain ones that decide."""
        spec = self.spec
        if not spec.optimism:
            return None
        steps, n_b = steps[:, None], np.array(fronts)[None, :]
        extra = np.log(steps + 1) if spec.optimism == "log" else np.full(steps.shape, spec.optimism)
        hoped_a = chances(spec.prior_a, steps - n_b, int(steps.max()) - fronts[0] + 1, extra)
        hoped_b = chances(spec.prior_b, n_b, fronts[-1] + LANES, extra)
        return hoped_a.astype(self.real), hoped_b.astype(self.real), self.exact_a, self.exact_b

    def adjust(self, block: np.ndarray, n_a: int, n_b: int) -> None:
        """Finish a block's values: those of a trial that ends there, then the penalties."""
        spec, step = self.spec, n_a + n_b
        if step == spec.horizon and spec.after_trial:
            block[...] = spec.after_trial * self._best(n_a, n_b)
        if step == spec.interim_step and spec.interim is not None:
            from policystore.solver.look import stopping

            stopped = stopping(n_a, n_b, critical_z(spec.interim))
            block[stopped] = (spec.horizon - step + spec.after_trial) * self._best(n_a, n_b)[
                stopped
            ]
        if step == spec.minimum_step and min(n_a, n_b) < spec.minimum:
            block -= self.real(spec.penalty)
        for s_a, s_b, cost in self._listed.get((n_a, n_b), ()):
            block[s_a, s_b] -= self.real(cost)

    def _best(self, n_a: int, n_b: int) -> np.ndarray:
        return np.maximum.outer(self.exact_a[n_a, : n_a + 1], self.exact_b[n_b, : n_b + 1])
