"""The measure `against_evidence`: patients whose likelier arm trails the other by over 1.96 in z.

z is that of the exact test, on the outcomes that the rule has used. The burn-in does not count.
"""

from policystore.allocation.compiled import CallFrame
from policystore.allocation.inputs import Seen

_EVEN = 1e-12  # chances that differ by no more are equal


def is_against_evidence(frame: CallFrame) -> bool:
    """For compiled code, just after the rule has answered."""
    seen, leaning = frame.seen, frame.out[0] - frame.out[1]
    if frame.plan.arms > 2 or frame.plan.normal or abs(leaning) <= _EVEN:
        return False
    return leaning * _lead_of_a(seen) < 0 and is_clear(seen)


def is_clear(seen: Seen) -> bool:
    """Whether |z| exceeds 1.96. Its denominators are multiplied out, as dividing is slow."""
    n_a, n_b = seen.observed[0] + 2.0, seen.observed[1] + 2.0
    s_a, s_b = seen.total[0] + 1, seen.total[1] + 1
    variance = s_a * (n_a - s_a) * n_b**3 + s_b * (n_b - s_b) * n_a**3
    return _lead_of_a(seen) ** 2 * n_a * n_b > 1.96**2 * variance


def _lead_of_a(seen: Seen) -> float:
    """The difference of the smoothed rates, times both of their denominators."""
    on_a, on_b = seen.total[0] + 1, seen.total[1] + 1
    return on_a * (seen.observed[1] + 2) - on_b * (seen.observed[0] + 2)
