"""The Gittins index of a normal arm, m + s G(n), with the variance known or unknown.

Let u be the posterior mean less the charge for a patient, in standard deviations. Carrying on is
worth C_n(u) = u + d E v_{n+1}, where v = max(0, C), and -G(n) is the root of C_n. The next state:

    known      u + z / sqrt(n (n + 1)), with z standard normal;
    unknown    u sqrt(n / (n - 1)) cos x + sin x / sqrt(n + 1), with |x| < pi / 2 and weight
               sqrt((n - 1) / (pi n)) Gamma(n / 2) / Gamma((n - 1) / 2) cos(x)^(n - 3),
               which includes the change of scale.

The posterior mean is a martingale, so the worth of being free to stop, w = v - u / (1 - d),
obeys w_n = d E w_{n+1} above the root and is -u / (1 - d) below. It is small and smooth, and is
what the sweep stores, on nodes that crowd towards the root. Integrals are split at the kink.
"""

import math
from typing import NamedTuple

import numpy as np

from policystore.compiler import kernel
from policystore.indices.grids import normal_depth
from policystore.progress import Progress, silent
from policystore.shards.index import Floats

_STEPS_A_CALL = 500
_TAIL = 8.0  # standard deviations of the next observation that are integrated over


class _BackwardStep(NamedTuple):
    """What takes w from n + 1 back to n."""

    known: bool
    discount: float
    n: int
    scale: float  # of the weight
    next_index: float  # G(n + 1)
    spacing: float  # of the nodes of w_{n+1}


def normal_indices(
    known: bool,
    discount: float,
    most: int,
    progress: Progress = silent,
    *,
    nodes: int = 128,
    points: int = 32,
) -> Floats:
    """G(n) for n up to `most`, from n = 1 if the variance is `known` and from n = 2 if not."""
    first = 1 if known else 2
    indices = np.zeros(most + 1)
    if discount == 0:
        return indices[first:]
    rule = np.array(np.polynomial.legendre.leggauss(points))
    last, stop = most + normal_depth(discount), 0 if known else 2
    worth, index = np.zeros(nodes), 0.0
    for n in range(last, stop, -_STEPS_A_CALL):
        until = max(n - _STEPS_A_CALL, stop)
        index = kernel(_sweep, allocates=True)(
            known, discount, n, until, index, worth, rule, indices
        )
        progress("Gittins indices", last - until, last - stop)
    if not known:
        indices[2] = math.inf  # the next outcome is Cauchy
    return indices[first:]


def _sweep(
    known: bool,
    discount: float,
    start: int,
    stop: int,
    index: float,
    worth: Floats,
    rule: Floats,
    indices: Floats,
) -> float:
    """Take `worth` and `index` from n = `start` + 1 back to `stop` + 1, filling in `indices`."""
    reach, nodes = 8.0 if known else 40.0, len(worth)
    earlier = np.empty(nodes)
    for n in range(start, stop, -1):
        scale = 1 / math.sqrt(2 * math.pi)
        if not known:
            scale = math.sqrt((n - 1) / (math.pi * n)) * _gamma_ratio(n)
        spacing = math.asinh(reach * math.sqrt(n + 1) + index * (n + 1)) / (nodes - 1)
        step = _BackwardStep(
            known=known, discount=discount, n=n, scale=scale, next_index=index, spacing=spacing
        )
        index = _root(step, worth, rule)
        spacing = math.asinh(reach * math.sqrt(n) + index * n) / (nodes - 1)
        for j in range(nodes):
            earlier[j] = _expected(math.sinh(j * spacing) / n - index, step, worth, rule)
        for j in range(nodes):
            worth[j] = earlier[j]
        if n < len(indices):
            indices[n] = index
    return index


def _gamma_ratio(n: int) -> float:
    """Gamma(n / 2) / Gamma((n - 1) / 2). For large n, log-gammas would lose too many digits."""
    if n < 300:
        return math.gamma(n / 2) / math.gamma((n - 1) / 2)
    x = (n - 1) / 2
    return math.sqrt(x) * math.exp(-1 / (8 * x) + 1 / (192 * x**3) - 1 / (640 * x**5))


def _root(step: _BackwardStep, worth: Floats, rule: Floats) -> float:
    """G(n), by the secant method: C_n is convex, and positive at the start."""
    forever = 1 / (1 - step.discount)
    u = -step.next_index
    value = u * forever + _expected(u, step, worth, rule)
    move = -value / forever
    for _ in range(100):
        if abs(move) <= 1e-12 * abs(u):
            break
        u, before = u + move, value
        value = u * forever + _expected(u, step, worth, rule)
        move = -value / min(max((value - before) / move, 1.0), forever)
    return -u


def _expected(u: float, step: _BackwardStep, worth: Floats, rule: Floats) -> float:
    """d E w_{n+1} from the state u. With unknown variance the variable is tan(x / 2)."""
    n = step.n
    if step.known:
        along, across, limit = u, 1 / math.sqrt(n * (n + 1.0)), _TAIL
        stop_from, stop_to = -limit, (-step.next_index - u) / across
    else:
        along, across = u * math.sqrt(n / (n - 1)), 1 / math.sqrt(n + 1)
        widest = min(math.pi / 2, _TAIL / math.sqrt(n - 3))
        limit = stop_from = stop_to = math.tan(widest / 2)
        radius = math.hypot(along, across)
        if radius > step.next_index:
            angle, phase = math.asin(step.next_index / radius), math.atan2(along, across)
            stop_from = math.tan(min(max(angle - math.pi - phase, -widest), widest) / 2)
            stop_to = math.tan(min(max(-angle - phase, -widest), widest) / 2)
    cuts = (-limit, stop_from, min(max(stop_to, -limit), limit), limit)
    total = 0.0
    for piece in range(3):
        half = (cuts[piece + 1] - cuts[piece]) / 2
        for i in range(rule.shape[1] if half > 0 else 0):
            t = cuts[piece] + half * (1 + rule[0, i])
            if step.known:
                weight, after = math.exp(-t * t / 2), along + across * t
            else:
                shrink = 2 / (1 + t * t)
                weight = shrink * math.exp((n - 3) * math.log1p(-t * t * shrink))
                after = along * (shrink - 1) + across * t * shrink
            if piece == 1:
                later = -after / (1 - step.discount)
            else:
                x = max((after + step.next_index) * (n + 1), 0.0)
                later = _cubic(worth, math.log(x + math.sqrt(x * x + 1)) / step.spacing)
            total += half * rule[1, i] * weight * later
    return step.discount * step.scale * total


def _cubic(values: Floats, position: float) -> float:
    """The cubic through the four nearest `values`, constant past the last."""
    position = min(position, len(values) - 1.0)
    j = min(max(int(position) - 1, 0), len(values) - 4)
    t = position - j
    first = values[j + 1] - values[j]
    second = values[j + 2] - values[j + 1] - first
    third = values[j + 3] - 2 * values[j + 2] + values[j + 1] - second
    return values[j] + t * (first + (t - 1) / 2 * (second + (t - 2) / 3 * third))
