"""The finite-horizon Whittle index of a Bernoulli arm, exact but for rounding.

The index of a state is the largest ratio R / W of expected successes to expected patients over
the rules that treat at least once and stop by the end. The best rule carries on in just those
states whose index is higher. So the states are ranked from the top: the next is the one with the
largest ratio when carrying on in the states already ranked, and that ratio is its index.

Among states with n patients the index rises with the successes s, so each n has one candidate.
A success never lowers the index and a failure never raises it. A new candidate therefore leads
to no ranked state, and reaches those ranked later only by way of a success.
"""

import numpy as np

from policystore.compiler import kernel
from policystore.designs import BetaPrior
from policystore.indices.beta import posterior_means
from policystore.shards.index import Floats


def whittle_layer(prior: BetaPrior, end: int) -> Floats:
    """The indices of the states with n < `end` patients and `end` - n left, by n and then s."""
    return kernel(_rank, allocates=True)(posterior_means(prior, end - 1), end)


def _rank(means: Floats, end: int) -> Floats:
    indices = np.empty_like(means)
    candidate = np.arange(end)  # its successes; -1 once every state with this n is ranked
    reward, work, ratio = np.empty(end), np.ones(end), np.empty(end)
    for n in range(end):
        reward[n] = ratio[n] = means[n * (n + 1) // 2 + n]
    reach, reach_next = np.zeros(end + 2), np.zeros(end + 2)
    for _ in range(len(means)):
        n = 0
        for other in range(1, end):
            if ratio[other] > ratio[n]:
                n = other
        s = candidate[n]
        indices[n * (n + 1) // 2 + s] = ratio[n]

        # Going back a patient at a time, `reach` is the chance of arriving at (n, s) through
        # ranked states. It is 0 just outside the successes `low` to `high`.
        low = high = s
        reach[s], reach[s + 1] = 1.0, 0.0
        for m in range(n - 1, -1, -1):
            row, edge = m * (m + 1) // 2, candidate[m]
            if edge >= 0 and low <= edge + 1 <= high:
                chance = means[row + edge] * reach[edge + 1]
                reward[m] += chance * reward[n]
                work[m] += chance * work[n]
                ratio[m] = reward[m] / work[m]
            if low > 0:
                reach[low - 1] = 0.0
            low, high = max(low - 1, edge + 1), min(high, m)
            if low > high:
                break
            one, start = np.uint64(1), np.uint64(row)  # unsigned, so that the loop vectorises
            for i in range(np.uint64(low), np.uint64(high + 1)):
                reach_next[i] = reach[i] + means[start + i] * (reach[i + one] - reach[i])
            reach_next[high + 1] = 0.0
            reach, reach_next = reach_next, reach

        candidate[n] = s - 1
        work[n] = 1.0
        reward[n] = ratio[n] = means[n * (n + 1) // 2 + s - 1] if s else -1.0
    return indices
