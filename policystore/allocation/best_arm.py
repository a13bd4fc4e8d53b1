"""The posterior chance that an arm is the best, or better than another.

Two arms have closed forms when outcomes are normal or the Beta parameters are whole. Otherwise
P(k is best) = ∫ f_k ∏ F_j is integrated panel by panel, to about 1e-8, with rates on the logit
scale, where every Beta density is smooth and log-concave.
"""

import math

import numpy as np

from policystore.allocation.inputs import Floats, Plan, Seen
from policystore.allocation.posterior import beta_posterior, normal_posterior
from policystore.designs import Design

_POINTS = 10
_DEPTH = 26.0  # a density is negligible this far below its peak, in logarithms
LEAST_SHAPE = 1e-7  # an improper Beta distribution is taken as the limit of proper ones

# Each arm's row of the scratch space. The distribution is (a, b), or (mean, s.d. of the mean).
_FIRST, _SECOND, _SCALE, _LOW, _HIGH, _ABOVE, _BEST, _BELOW, _DENSITY = range(9)
_ROW = _DENSITY + _POINTS
WORK = 8 * _ROW
"""The scratch space that the functions here need, at the start of `work`."""


def _gauss_legendre() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], and the weights that integrate from 0 to each node."""
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    basis = np.linalg.inv(np.polynomial.legendre.legvander(nodes, _POINTS - 1))
    partial = np.polynomial.legendre.legval(nodes, np.polynomial.legendre.legint(basis, lbnd=-1))
    return (nodes + 1) / 2, weights / 2, np.ascontiguousarray(partial.T) / 2


_NODES, _WEIGHTS, _PARTIAL = _gauss_legendre()


def chances_best(plan: Plan, seen: Seen, work: Floats, out: Floats) -> None:
    """Write into `out` the chance that each arm has the highest mean."""
    if plan.arms == 2:
        out[0], out[1] = _pair(plan, seen, 0, 1, work)
        return
    top = -math.inf
    for arm in range(plan.arms):
        work[arm * _ROW + _FIRST], work[arm * _ROW + _SECOND] = _distribution(plan, seen, arm)
        top = max(top, work[arm * _ROW + _FIRST])
    for arm in range(plan.arms if plan.normal else 0):
        work[arm * _ROW + _FIRST] -= top  # or a mean far from 0 would swamp its s.d.
    _integrate(plan.normal, plan.arms, work)
    for arm in range(plan.arms):
        out[arm] = work[arm * _ROW + _BEST]


def chance_better(plan: Plan, seen: Seen, arm: int, other: int, work: Floats) -> float:
    """The chance that `arm` has a higher mean than `other`."""
    return _pair(plan, seen, arm, other, work)[0]


def _distribution(plan: Plan, seen: Seen, arm: int) -> tuple[float, float]:
    if plan.normal:
        mean, sd, count = normal_posterior(plan, seen, arm)
        return mean, sd / math.sqrt(count)
    a, b = beta_posterior(plan, seen, arm)
    return max(a, LEAST_SHAPE), max(b, LEAST_SHAPE)


def _pair(plan: Plan, seen: Seen, arm: int, other: int, work: Floats) -> tuple[float, float]:
    a, b = _distribution(plan, seen, arm)
    c, d = _distribution(plan, seen, other)
    if plan.normal and (a != c or b != d):
        z = (a - c) / math.sqrt(2 * (b * b + d * d))
        return math.erfc(-z) / 2, math.erfc(z) / 2
    return compare_betas(a, b, c, d, work)


def compare_betas(a: float, b: float, c: float, d: float, work: Floats) -> tuple[float, float]:
    """P(X > Y) and P(X < Y) for X ~ Beta(a, b) and Y ~ Beta(c, d), none of whose shapes is 0."""
    if a == c and b == d:
        return 0.5, 0.5
    if a == int(a) and b == int(b) and c == int(c) and d == int(d):
        return _whole_betas(a, b, c, d)
    work[_FIRST], work[_SECOND], work[_ROW + _FIRST], work[_ROW + _SECOND] = a, b, c, d
    _integrate(0, 2, work)
    return work[_BEST], work[_ROW + _BEST]


def _whole_betas(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """P(X > Y) and P(X < Y) for X ~ Beta(a, b) and Y ~ Beta(c, d): hypergeometric tails.

    X is the a-th of a + b - 1 uniforms and Y the c-th of c + d - 1, so X > Y when fewer than a of
    the lowest a + c - 1 are X's. The terms are summed outwards from the largest.
    """
    ours, theirs, lowest = a + b - 1, c + d - 1, a + c - 1
    mode = float(math.floor((lowest + 1) * (ours + 1) / (ours + theirs + 2)))
    fewer, more = (1.0, 0.0) if mode < a else (0.0, 1.0)
    for direction in (1.0, -1.0):
        count, term = mode, 1.0
        while term > 1e-17 * min(fewer, more) and term > 1e-300:
            if direction > 0:
                term *= (
                    (ours - count)
                    * (lowest - count)
                    / ((count + 1) * (theirs - lowest + count + 1))
                )
            else:
                term *= (
                    count * (theirs - lowest + count) / ((ours - count + 1) * (lowest - count + 1))
                )
            count += direction
            if count < a:
                fewer += term
            else:
                more += term
    return fewer / (fewer + more), more / (fewer + more)


def _log_rates(x: float) -> tuple[float, float]:
    """log(rate) and log(1 - rate) at the logit x."""
    shared = math.log1p(math.exp(-abs(x)))
    return min(x, 0.0) - shared, min(-x, 0.0) - shared


def _log_density(a: float, b: float, x: float) -> float:
    success, failure = _log_rates(x)
    return a * success + b * failure


def _reach(a: float, b: float, direction: float) -> float:
    """A logit past which Beta(a, b) is negligible, but not far into a tail that is steep."""
    mode = math.log(a / b)
    peak = _log_density(a, b, mode)
    near, far, distance = 0.0, math.inf, 8 * math.sqrt(1 / a + 1 / b)
    while True:
        fall = peak - _log_density(a, b, mode + direction * distance)
        if fall < _DEPTH:
            near = distance
        elif fall > 1.5 * _DEPTH:
            far = distance
        else:
            return mode + direction * distance
        distance = min(2 * distance, (near + far) / 2)


def _bound(normal: int, work: Floats, row: int) -> None:
    a, b = work[row + _FIRST], work[row + _SECOND]
    if normal:
        work[row + _SCALE] = -math.log(b * math.sqrt(2 * math.pi))
        work[row + _LOW] = a - b * math.sqrt(2 * _DEPTH)
        work[row + _HIGH] = a + b * math.sqrt(2 * _DEPTH)
    else:
        work[row + _SCALE] = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        work[row + _LOW], work[row + _HIGH] = _reach(a, b, -1.0), _reach(a, b, 1.0)
    work[row + _ABOVE] = work[row + _BEST] = 0.0


def _beta_width(a: float, b: float, x: float) -> float:
    """A step that is short beside both the curvature and the slope of the log density at x."""
    success, failure = _log_rates(x)
    curvature = (a + b) * math.exp(success + failure)
    slope = a * math.exp(failure) - b * math.exp(success)
    return 1 / (math.sqrt(curvature) / 2.2 + abs(slope) / 60 + 1e-300)


def _panel_width(normal: int, arms: int, work: Floats, top: float) -> float:
    """How far below `top` every density stays close to a polynomial."""
    width = math.inf if normal else max(2.0, abs(top) / 2)
    for row in range(0, arms * _ROW, _ROW):
        a, b = work[row + _FIRST], work[row + _SECOND]
        clear = top - work[row + _HIGH]  # down to here the arm has no weight
        own = 2.2 * b if normal else _beta_width(a, b, min(top, work[row + _HIGH]))
        width = min(width, max(own, clear))
        while not normal and width > clear and width > 1.5 * _beta_width(a, b, top - width):
            width *= 0.7
    return width


def _densities(normal: int, arms: int, work: Floats, top: float, width: float) -> None:
    for point in range(_POINTS):
        x = top - width * _NODES[point]
        success, failure = (0.0, 0.0) if normal else _log_rates(x)
        for row in range(0, arms * _ROW, _ROW):
            a, b = work[row + _FIRST], work[row + _SECOND]
            exponent = -0.5 * ((x - a) / b) ** 2 if normal else a * success + b * failure
            work[row + _DENSITY + point] = width * math.exp(work[row + _SCALE] + exponent)


def _add_panel(arms: int, work: Floats) -> None:
    for point in range(_POINTS):
        for row in range(0, arms * _ROW, _ROW):
            above = work[row + _ABOVE]
            for each in range(_POINTS):
                above += _PARTIAL[point, each] * work[row + _DENSITY + each]
            work[row + _BELOW] = max(1 - above, 0.0)
        for row in range(0, arms * _ROW, _ROW):
            term = _WEIGHTS[point] * work[row + _DENSITY + point]
            for other in range(0, arms * _ROW, _ROW):
                if other != row:
                    term *= work[other + _BELOW]
            work[row + _BEST] += term
    for row in range(0, arms * _ROW, _ROW):
        for point in range(_POINTS):
            work[row + _ABOVE] += _WEIGHTS[point] * work[row + _DENSITY + point]


def _integrate(normal: int, arms: int, work: Floats) -> None:
    """Work down from the highest plausible mean, until one arm is sure to lie above."""
    top = bottom = -math.inf
    for row in range(0, arms * _ROW, _ROW):
        _bound(normal, work, row)
        top, bottom = max(top, work[row + _HIGH]), max(bottom, work[row + _LOW])
    while top > bottom:
        width = _panel_width(normal, arms, work, top)
        _densities(normal, arms, work, top, width)
        _add_panel(arms, work)
        top = min(top - width, np.nextafter(top, -math.inf))
    total = 0.0
    for row in range(0, arms * _ROW, _ROW):
        total += work[row + _BEST]
    for row in range(0, arms * _ROW, _ROW):
        work[row + _BEST] /= total


def comparing_seconds(design: Design) -> tuple[float, float]:
    """The time that comparing arms adds for a simulated patient, and for a state of an exact pass.

    It takes a sum, or an integral if there are more arms or a prior is not whole.
    """
    whole = all(part and part % 1 == 0 for prior in design.priors for part in prior)
    a_patient = 2e-7 if design.arms == 2 else 2e-6 * design.arms
    return a_patient / design.block, (2.5e-7 if whole else 5e-6) / design.block
