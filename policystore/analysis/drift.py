"""Whether the outcomes have moved, within the arms, from the early patients to the late."""

import math
from typing import NamedTuple

import numpy as np

from policystore.analysis.history import History

FEWEST = 10


class Trend(NamedTuple):
    of: str
    change: float  # of the fitted line, from the first patient with an outcome to the last
    p_value: float


def trend(history: History) -> Trend | None:
    """The score test of one slope by order of allocation, with a level of its own for each arm."""
    places, arms, outcomes = _known(history)
    if len(places) < FEWEST:
        return None
    counts = np.bincount(arms)[arms]
    x, y = (each - np.bincount(arms, each)[arms] / counts for each in (places, outcomes))
    # Each arm has its own variance, as its rate or spread may be another.
    variance = (x**2 * np.bincount(arms, y**2)[arms] / np.maximum(counts - 1, 1)).sum()
    if variance <= 1e-20 * (x**2).sum() * outcomes.max() ** 2:
        return None
    design, score = history.design, float(x @ y)
    rate = "event rate" if design.harm else "success rate"
    change = score / float(x @ x) * float(np.ptp(places))
    p_value = math.erfc(abs(score) / math.sqrt(2 * variance))
    return Trend(rate if design.outcome == "binary" else "mean outcome", change, p_value)


def halves(history: History) -> list[list[float | None]]:
    """Each arm's mean outcome in the earlier and the later half of the patients with one."""
    _, arms, outcomes = _known(history)
    later = np.arange(len(arms)) >= len(arms) / 2
    parts = (
        [outcomes[(arms == arm) & (later == half)] for half in (0, 1)]
        for arm in range(history.design.arms)
    )
    return [[float(each.mean()) if each.size else None for each in arm] for arm in parts]


def _known(history: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = [(at, *each[:2]) for at, each in enumerate(history.patients) if each.outcome is not None]
    places, arms, outcomes = np.array(rows, float).reshape(-1, 3).T
    return places, arms.astype(int), outcomes
