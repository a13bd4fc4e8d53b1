"""The constrained problem as a linear programme over how often each action is taken in each state.

It shares nothing with the solver, the forward pass or the search.
"""

import itertools
import math

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog


def states_at(step):
    counts = itertools.product(range(step + 1), repeat=3)
    return [(*each, step - sum(each)) for each in counts if sum(each) <= step]


def most_successes(n, p, scenarios, targets, null_rates, alpha=0.05):
    """The best prior mean under uniform priors, with Fisher's test. Actions may be drawn by lot."""
    inner = [state for step in range(n) for state in states_at(step)]
    final = states_at(n)
    place = {state: at for at, state in enumerate(inner + final)}
    into, gains = sparse.lil_array((len(place), 2 * len(inner))), np.zeros(2 * len(inner))
    for at, state in enumerate(inner):
        for favoured, arm in itertools.product(range(2), repeat=2):
            column, share = 2 * at + favoured, p if arm == favoured else 1 - p
            chance = (state[2 * arm] + 1) / (state[2 * arm] + state[2 * arm + 1] + 2)
            gains[column] += share * chance
            for failed, each in enumerate((chance, 1 - chance)):
                later = tuple(count + (k == 2 * arm + failed) for k, count in enumerate(state))
                into[place[later], column] += share * each
    into = into.tocsr()
    flow = sparse.kron(sparse.eye(len(inner)), np.ones((1, 2))) - into[: len(inner)]
    rejects = [stats.fisher_exact([x[:2], x[2:]]).pvalue <= alpha * (1 + 1e-9) for x in final]

    def power(a, b):
        ratios = [_ratio(a, *x[:2]) * _ratio(b, *x[2:]) for x in final]
        return (np.array(ratios) * rejects) @ into[len(inner) :]

    rows = [-power(*each) for each in scenarios] + [power(rate, rate) for rate in null_rates]
    limits = [-each for each in targets] + [alpha] * len(null_rates)
    found = linprog(-gains, np.array(rows), limits, flow, np.eye(1, len(inner))[0])
    assert found.success
    return -found.fun


def _ratio(rate, successes, failures):
    ways = (successes + failures + 1) * math.comb(successes + failures, successes)
    return rate**successes * (1 - rate) ** failures * ways
