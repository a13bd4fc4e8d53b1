"""What a look makes of a state. Live trials and both evaluators use these definitions.

States count successes first. The boundaries come from `evaluation.exact.boundaries`.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from policystore.allocation.best_arm import LEAST_SHAPE, WORK, compare_betas
from policystore.allocation.inputs import Floats
from policystore.compiler import kernel

AS_EXTREME = 1e-9  # statistics this close count as equal


def statistic(s_a: int, f_a: int, s_b: int, f_b: int) -> float:
    """The exact test's z for B over A, but 0 where all the outcomes are alike."""
    if s_a + s_b == 0 or f_a + f_b == 0:
        return 0.0
    n_a, n_b = s_a + f_a + 2, s_b + f_b + 2
    a, b = (s_a + 1) / n_a, (s_b + 1) / n_b
    return (b - a) / math.sqrt(a * (1 - a) / n_a + b * (1 - b) / n_b)


def crosses(z: float, boundary: float) -> bool:
    return abs(z) >= boundary - AS_EXTREME


def promise(priors: np.ndarray, s_a: int, f_a: int, s_b: int, f_b: int, work: Floats) -> float:
    """The posterior chance that B is the better arm. `priors` are a plan's."""
    a, b = max(priors[1, 0] + s_b, LEAST_SHAPE), max(priors[1, 1] + f_b, LEAST_SHAPE)
    c, d = max(priors[0, 0] + s_a, LEAST_SHAPE), max(priors[0, 1] + f_a, LEAST_SHAPE)
    return compare_betas(a, b, c, d, work)[0]


def is_futile(chance: float, futility: float) -> bool:
    return chance < futility - 1e-12


@dataclass(frozen=True)
class Look:
    """One look of a real trial. All but `outcomes` and `boundary` are None until it is held.

    `z` is positive if B did better. `advice` is continue, efficacy or futility, of which the last
    two recommend a stop, and `decision` is a person's: stop or continue.
    """

    outcomes: int
    boundary: float | None  # of |z|; None if no result at this look is extreme enough
    z: float | None = None
    chance_better: float | None = None  # that B is the better arm, given the priors
    advice: str | None = None
    decision: str | None = None

    def held(
        self, state: tuple[int, int, int, int], priors: np.ndarray, futility: float | None
    ) -> "Look":
        z, chance = statistic(*state), promise(priors, *state, [0.0] * WORK)
        advice = "futility" if is_futile(chance, futility or 0) else "continue"
        if self.boundary is not None and crosses(z, self.boundary):
            advice = "efficacy"
        return replace(self, z=z, chance_better=float(chance), advice=advice)


def look_table(looks: Sequence[Look]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each look, for a person to read."""

    def cell(value: float | str | None) -> str:
        return f"{value:z.3f}" if isinstance(value, float) else str(value or "-")

    header = ["look at", "boundary", "z", "P(B is better)", "advice", "decision"]
    return header, [list(map(cell, astuple(look))) for look in looks]


def futile_below(priors: np.ndarray, step: int, futility: float | None) -> np.ndarray:
    """By [nA, sA] at a look, the least sB at which the trial is not futile."""
    least = np.zeros((step + 1, step + 1), np.int16)
    if futility:
        kernel(_walk)(priors, futility, np.zeros(WORK), least)
    return least


def _walk(priors: np.ndarray, futility: float, work: np.ndarray, least: np.ndarray) -> None:
    """The promise rises with sB and falls with sA, so each block's edge is a staircase."""
    for n_a in range(len(least)):
        n_b, s_b = len(least) - 1 - n_a, 0
        for s_a in range(n_a + 1):
            while s_b <= n_b and is_futile(
                promise(priors, s_a, n_a - s_a, s_b, n_b - s_b, work), futility
            ):
                s_b += 1
            least[n_a, s_a] = s_b


def stopping(least: np.ndarray, boundary: float, n_a: int, n_b: int) -> np.ndarray:
    """By [sA, sB], whether a look stops the trial. `least` is from `futile_below`."""
    stopped = np.empty((n_a + 1, n_b + 1), np.bool_)
    kernel(_mark)(least[n_a], boundary, stopped)
    return stopped


def _mark(least: np.ndarray, boundary: float, stopped: np.ndarray) -> None:
    n_a, n_b = stopped.shape[0] - 1, stopped.shape[1] - 1
    for s_a in range(n_a + 1):
        for s_b in range(n_b + 1):
            z = statistic(s_a, n_a - s_a, s_b, n_b - s_b)
            stopped[s_a, s_b] = crosses(z, boundary) or s_b < least[s_a]
