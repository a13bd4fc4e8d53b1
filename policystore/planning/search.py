"""The search over p and l: a coarse pass, then every gap that could hold a better design.

Benefit falls and power rises with l, but for small ripples, so a gap between two values of l that
have been tried is passed over only if neither end comes near to beating the best so far.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

_RIPPLE = 0.02  # in power, at p = 1; randomisation smooths it away

Setting = tuple[float, int]
"""p and l."""


@dataclass(frozen=True)
class Candidate:
    """Benefit is averaged over the scenarios, and power is the least in any of them."""

    design: str
    p: float
    min_per_arm: int
    power: float
    successes: float
    share_best: float
    type_i_error_max: float  # over every common success rate
    type_i_error_rate: float  # the rate at which that falls
    keeps_level: bool


def search(
    chances: Sequence[float],
    minima: Sequence[int],
    stride: int,
    target: float,
    measure: Callable[[list[Setting]], list[Candidate]],
) -> list[Candidate]:
    """Those tried, by p and l. The first pass takes every `stride`-th of `minima`, and the last."""
    coarse = sorted({*minima[::stride], minima[-1]})
    tried = measure([(p, minimum) for p in chances for minimum in coarse])
    while more := next(_gaps(tried, minima, target), None):
        tried = sorted(tried + measure(more), key=lambda each: (each.p, each.min_per_arm))
    return tried


def frontier(tried: Sequence[Candidate]) -> list[Candidate]:
    """Those that keep the level and that no other such beats on both counts, by rising power."""
    found: list[Candidate] = []
    # Of designs that are the same but for rounding, the most randomised comes first.
    for each in sorted(tried, key=lambda c: (-round(c.successes, 9), -round(c.power, 9), c.p)):
        if each.keeps_level and (not found or each.power > found[-1].power + 1e-12):
            found.append(each)
    return found


def best(tried: Sequence[Candidate], target: float) -> Candidate | None:
    """The one with most successes, of those that reach the power and keep the level."""
    return next((each for each in frontier(tried) if each.power >= target), None)


def _gaps(tried: list[Candidate], minima: Sequence[int], target: float) -> Iterator[list[Setting]]:
    """The settings in each promising gap, the gap with most benefit first."""
    chosen = best(tried, target)
    # If nothing reaches the target, it is the best power on offer that must be right.
    aim = target if chosen else max((each.power for each in frontier(tried)), default=target)
    gaps = [(low, high) for low, high in pairwise(tried) if low.p == high.p]
    for low, high in sorted(gaps, key=lambda ends: -ends[0].successes):
        strong = max(low.power, high.power) >= aim - _RIPPLE * (2 * low.p - 1) ** 2
        kinder = not chosen or max(low.successes, high.successes) >= chosen.successes
        inside = [(low.p, each) for each in minima if low.min_per_arm < each < high.min_per_arm]
        if inside and strong and kinder:
            yield inside
