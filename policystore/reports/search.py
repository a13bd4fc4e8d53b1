"""The search over p and l: a coarse pass, then every gap that could hold a better design.

Benefit falls and power rises with l, but for small ripples, so a gap between two values of l that
have been tried is passed over only if neither end comes near to beating the best so far.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

_RIPPLE = 0.02  # in power: a discrete test's does not rise smoothly


class Setting(NamedTuple):
    p: float
    minimum: int


class Score(NamedTuple):
    successes: float
    power: float


Scores = Mapping[Setting, Score]


def search(
    chances: Sequence[float],
    minima: Sequence[int],
    stride: int,
    target: float,
    score: Callable[[list[Setting]], Scores],
    keeps_level: Callable[[Setting], bool],
) -> dict[Setting, Score]:
    """The settings tried. The first pass takes every `stride`-th of `minima`, and the last."""
    coarse = sorted({*minima[::stride], minima[-1]})
    scores = dict(score([Setting(p, minimum) for p in chances for minimum in coarse]))
    while more := next(_worth_trying(scores, minima, target, keeps_level), None):
        scores |= score(more)
    return scores


def best(scores: Scores, target: float, keeps_level: Callable[[Setting], bool]) -> Setting | None:
    """The one with most successes, of those that reach the power and keep the level."""
    ranked = sorted(scores, key=lambda each: (-scores[each].successes, -scores[each].power, each))
    return next(
        (each for each in ranked if scores[each].power >= target and keeps_level(each)), None
    )


def strongest(scores: Scores, keeps_level: Callable[[Setting], bool]) -> Setting | None:
    """The one with most power, of those that keep the level."""
    ranked = sorted(scores, key=lambda each: (-scores[each].power, -scores[each].successes, each))
    return next(filter(keeps_level, ranked), None)


def frontier(scores: Scores, keeps_level: Callable[[Setting], bool]) -> Iterator[Setting]:
    """Those that keep the level, and that no other such beats on both counts; by falling benefit."""
    power = -1.0
    for each in sorted(
        scores, key=lambda each: (-scores[each].successes, -scores[each].power, each)
    ):
        if scores[each].power > power and keeps_level(each):
            power = scores[each].power
            yield each


def _worth_trying(
    scores: Scores, minima: Sequence[int], target: float, keeps_level: Callable[[Setting], bool]
) -> Iterator[list[Setting]]:
    """The untried settings of each promising gap, the gap with most benefit first."""
    chosen = best(scores, target, keeps_level)
    peak = None if chosen else strongest(scores, keeps_level)
    gaps = [ends for ends in pairwise(sorted(scores)) if ends[0].p == ends[1].p]
    for low, high in sorted(gaps, key=lambda ends: -scores[ends[0]].successes):
        ends = scores[low], scores[high]
        strong = max(end.power for end in ends) >= target - _RIPPLE
        kinder = not chosen or max(end.successes for end in ends) >= scores[chosen].successes
        inside = [Setting(low.p, each) for each in minima if low.minimum < each < high.minimum]
        if inside and ((strong and kinder) or peak in (low, high)):
            yield inside
