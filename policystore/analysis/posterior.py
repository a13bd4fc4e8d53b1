"""What the design's prior and the outcomes say together. How patients were allocated is no part."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from policystore.allocation import best_arm
from policystore.allocation.inputs import Plan, Seen, all_observed
from policystore.allocation.posterior import beta_posterior, normal_posterior, success_chance
from policystore.analysis.findings import Interval, Posterior
from policystore.analysis.history import History
from policystore.evaluation.measures import finite

# Two arms' quantiles at these levels, crossed, give their difference to about three decimals.
_LEVELS = (np.arange(1000) + 0.5) / 1000


class _Law(NamedTuple):
    """Beta(first, second), or the normal law with that mean and s.d."""

    normal: bool
    first: float
    second: float
    mean: float

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """NaN if the law is improper."""
        if self.normal:
            return self.first + self.second * ndtri(levels)
        if min(self.first, self.second) == 0:
            return np.full(len(levels), np.nan)
        return betaincinv(self.first, self.second, levels)

    def __str__(self) -> str:
        if self.normal:
            return f"Normal({self.first:.4g}, sd {self.second:.4g})"
        return f"Beta({self.first:.10g}, {self.second:.10g})"


def posteriors(history: History, alpha: float) -> list[Posterior]:
    plan, seen = history.rule.plan, _seen(history)
    work, best = [0.0] * best_arm.WORK, [0.0] * plan.arms
    best_arm.chances_best(plan, seen, work, best)
    return [
        Posterior(
            history.arms[arm],
            str(history.design.priors[arm]),
            str(law),
            law.mean,
            finite(low),
            finite(high),
            float(best_arm.chance_better(plan, seen, arm, 0, work)) if arm else None,
            float(best[arm]),
        )
        for arm, law in enumerate(_laws(history))
        for low, high in [law.quantiles(np.array([alpha / 2, 1 - alpha / 2]))]
    ]


def credible_differences(history: History, alpha: float) -> Iterator[Interval]:
    """Of each later arm less the control."""
    control, *others = _laws(history)
    tails = np.array([alpha / 2, 1 - alpha / 2])
    for name, law in zip(history.arms[1:], others, strict=True):
        mean = law.mean - control.mean
        if law.normal:
            ends = _Law(True, mean, math.hypot(law.second, control.second), mean).quantiles(tails)
        else:
            gaps = np.subtract.outer(law.quantiles(_LEVELS), control.quantiles(_LEVELS))
            ends = np.quantile(gaps, tails)
        low, high = map(finite, ends)
        yield Interval("credible", f"{name} - {history.arms[0]}", mean, low, high, "valid")


def _seen(history: History) -> Seen:
    trial = history.trial
    total = (history.design.sign * trial.total[:, 0]).tolist()
    assert trial.squares is not None
    return all_observed(trial.patients[:, 0].tolist(), total, trial.squares[:, 0].tolist())


def _laws(history: History) -> list[_Law]:
    plan, seen, sign = history.rule.plan, _seen(history), history.design.sign
    return [_law(plan, seen, arm, sign) for arm in range(plan.arms)]


def _law(plan: Plan, seen: Seen, arm: int, sign: float) -> _Law:
    if not plan.normal:
        a, b = beta_posterior(plan, seen, arm)
        return _Law(False, float(a), float(b), float(success_chance(plan, seen, arm)))
    mean, sd, count = normal_posterior(plan, seen, arm)
    mean = float(sign * mean) + 0.0
    return _Law(True, mean, float(sd) / math.sqrt(count), mean)
