"""The Gittins index of a Bernoulli arm, by calibration.

Charge c for each patient treated, and let the arm be given up at any time. With q the posterior
mean and d the discount, carrying on is worth

    C(s, f) = q - c + d (q V(s + 1, f) + (1 - q) V(s, f + 1)),    V = max(0, C),

and the index is the charge at which C = 0. One backward sweep gives, for every state, C and the
discounted number of patients W = -dC/dc. Then c + C / W is the ratio of successes to patients
under a rule that can be followed, so it is at most the index, and short of it only by the square
of the distance from c. Each state keeps its best ratio over a fine grid of charges.

A sweep visits a narrow band. Below it the arm is given up; above it the arm is so unlikely ever
to be given up that V = (q - c) / (1 - d).
"""

import math

import numpy as np

from policystore.compiler import kernel
from policystore.designs import BetaPrior
from policystore.indices.grids import binary_depth, charge_count, charge_range
from policystore.shards.index import Floats

_NEGLIGIBLE = 1e-9  # the share of W that stopping must remove for a state to stay in the band


def charges(prior: BetaPrior, horizon: int, discount: float) -> Floats:
    """The grid of charges, closer at the ends, where indices crowd."""
    low, high = charge_range(prior, horizon, discount)
    x = np.linspace(0, 1, charge_count(prior, horizon, discount))
    return low + (high - low) * x * x * (3 - 2 * x)


def raise_to_index(
    prior: BetaPrior, horizon: int, discount: float, grid: Floats, best: Floats
) -> None:
    """Raise `best`, by patients and then successes, to the ratios found at the `grid`'s charges."""
    last = horizon + binary_depth(discount)
    kernel(_sweeps, allocates=True)(
        best, float(prior.a), float(prior.b), horizon, last, discount, grid
    )


def _sweeps(
    best: Floats, a: float, b: float, horizon: int, last: int, discount: float, grid: Floats
) -> None:
    forever = 1 / (1 - discount)
    value, work = np.empty(last + 2), np.empty(last + 2)
    value_next, work_next = np.empty(last + 2), np.empty(last + 2)
    successes = a + np.arange(last + 2)
    one = np.uint64(1)  # unsigned indices let the loop vectorise
    for charge in grid:
        # V is 0 for s below `low` and linear above `high`. It is stored for the band between.
        low = min(max(math.ceil(charge * (a + b + last) - a), 0), last + 1)
        high = low - 1
        for n in range(last - 1, -1, -1):
            first, final = max(low - 2, 0), min(high + 1, n)
            for s in range(first, low):
                value[s] = work[s] = 0.0
            for s in range(high + 1, final + 2):
                value[s] = (successes[s] / (a + b + n + 1) - charge) * forever
                work[s] = forever
            unobserved = a + b + n < 1e-300
            scale, shift = (0.0, 0.5) if unobserved else (1 / (a + b + n), 0.0)
            for i in range(np.uint64(first), np.uint64(final + 1)):
                q = successes[i] * scale + shift
                value_next[i] = q - charge + discount * (value[i] + q * (value[i + one] - value[i]))
                work_next[i] = 1 + discount * (work[i] + q * (work[i + one] - work[i]))
            value, value_next, work, work_next = value_next, value, work_next, work

            low, high = first, final
            while low <= high and value[low] <= 0:
                low += 1
            if n <= horizon:
                row = np.uint64(n * (n + 1) // 2)
                for i in range(np.uint64(first), np.uint64(final + 1)):
                    best[row + i] = max(best[row + i], charge + value[i] / work[i])
            while high >= low and work[high] > forever * (1 - _NEGLIGIBLE):
                high -= 1
