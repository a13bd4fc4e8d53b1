"""The recursion as the papers write it, a state at a time. It shares no code with the kernel.

It is slow, and exists to check the kernel: in floating point, or exactly with `Fraction`.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from policystore.designs import BetaPrior, TableSpec
from policystore.designs.final_tests import critical_z, rejects
from policystore.designs.interim import stops

State = tuple[int, int, int, int]


def reachable(origin: State, patients: int) -> Iterator[State]:
    """The states that `patients` more outcomes can lead to."""
    s_a, f_a, s_b, f_b = origin
    for i in range(patients + 1):
        for j in range(patients - i + 1):
            for k in range(patients - i - j + 1):
                yield s_a + i, f_a + j, s_b + k, f_b + patients - i - j - k


class Recursion:
    """A design's recursion in the arithmetic of `number`."""

    def __init__(self, spec: TableSpec, number: Callable[[float], Any] = float) -> None:
        self.spec, self.number = spec, number
        rows = spec.penalties.rows if spec.penalties else ()
        self._listed = {row[:4]: number(row[4]) for row in rows}

    def solve(self, origin: State = (0, 0, 0, 0)) -> tuple[Any, dict[State, Any]]:
        """V at `origin`, and FA - FB at every state from there up to the horizon.

        Where the guard makes a tie, FA - FB is given as 0.
        """
        left = self.spec.horizon - sum(origin)
        later = {
            x: self._ending(x) + self._reward(x) - self._penalty(x) for x in reachable(origin, left)
        }
        gaps = {}
        for patients in reversed(range(left)):
            step = sum(origin) + patients
            p_a, p_b = self.number(self.spec.p_a.at(step)), self.number(self.spec.p_b.at(step))
            values = {}
            for x in reachable(origin, patients):
                s_a, f_a, s_b, f_b = x
                q_a, q_b = self._planned_chances(x)
                on_a = q_a * (1 + later[s_a + 1, f_a, s_b, f_b])
                on_a += (1 - q_a) * later[s_a, f_a + 1, s_b, f_b]
                on_b = q_b * (1 + later[s_a, f_a, s_b + 1, f_b])
                on_b += (1 - q_b) * later[s_a, f_a, s_b, f_b + 1]
                best = max(p_a * on_a + (1 - p_a) * on_b, p_b * on_b + (1 - p_b) * on_a)
                gaps[x] = on_a - on_b
                if self.spec.guard and gaps[x] * self._lead_of_a(x) < 0:
                    best, gaps[x] = (on_a + on_b) / 2, self.number(0)
                values[x] = (self._ending(x) if self._stops(x) else best) - self._penalty(x)
            later = values
        return later[origin], gaps

    def _chance(self, prior: BetaPrior, successes: int, failures: int, extra: float = 0) -> Any:
        wins = self.number(prior.a) + successes + (self.number(extra) if extra else 0)
        total = wins + self.number(prior.b) + failures
        return wins / total if total else self.number(0.5)

    def _chances(self, x: State) -> tuple[Any, Any]:
        return self._chance(self.spec.prior_a, *x[:2]), self._chance(self.spec.prior_b, *x[2:])

    def _lead_of_a(self, x: State) -> Any:
        q_a, q_b = self._chances(x)
        return 0 if math.isclose(q_a, q_b, rel_tol=1e-15) else q_a - q_b

    def _planned_chances(self, x: State) -> tuple[Any, Any]:
        spec, (q_a, q_b) = self.spec, self._chances(x)
        if not spec.optimism or not self._lead_of_a(x):
            return q_a, q_b
        extra = math.log(sum(x) + 1) if spec.optimism == "log" else float(spec.optimism)
        if q_a < q_b:
            return self._chance(spec.prior_a, *x[:2], extra), q_b
        return q_a, self._chance(spec.prior_b, *x[2:], extra)

    def _stops(self, x: State) -> bool:
        level = self.spec.interim
        return (
            level is not None and sum(x) == self.spec.interim_step and stops(*x, critical_z(level))
        )

    def _ending(self, x: State) -> Any:
        """Everyone who is left gets the arm that looks better."""
        left = self.spec.horizon - sum(x) + self.number(self.spec.after_trial)
        return left * max(self._chances(x))

    def _reward(self, x: State) -> Any:
        """For rejecting: each multiplier times its likelihood, over the prior mean of that."""
        found, (s_a, f_a, s_b, f_b) = self.spec.multipliers, x
        if not found or not rejects(*found.threshold, s_a, s_a + f_a, s_b, s_b + f_b):
            return 0
        rewards = (
            weight * _ratio(self.spec.prior_a, a, s_a, f_a) * _ratio(self.spec.prior_b, b, s_b, f_b)
            for a, b, weight in found.rows
        )
        return self.number(math.fsum(rewards))

    def _penalty(self, x: State) -> Any:
        spec = self.spec
        short = sum(x) == spec.minimum_step and min(x[0] + x[1], x[2] + x[3]) < spec.minimum
        return self._listed.get(x, 0) + (self.number(spec.penalty) if short else 0)


def _ratio(prior: BetaPrior, rate: float, successes: int, failures: int) -> float:
    def log_beta(a: float, b: float) -> float:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)

    if (successes and rate == 0) or (failures and rate == 1):
        return 0.0
    likelihood = successes * math.log(rate or 1) + failures * math.log(1 - rate or 1)
    return math.exp(
        likelihood + log_beta(*prior) - log_beta(prior.a + successes, prior.b + failures)
    )
