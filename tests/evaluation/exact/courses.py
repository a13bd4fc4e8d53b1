"""Every course of a small trial, state by state in plain Python, with no forward pass."""

import math
from collections import Counter


def size_of_z(state):
    s_a, f_a, s_b, f_b = state
    if s_a + s_b == 0 or f_a + f_b == 0:
        return 0.0
    rates = [((s + 1) / (s + f + 2), s + f + 2) for s, f in (state[:2], state[2:])]
    error = math.sqrt(sum(rate * (1 - rate) / n for rate, n in rates))
    return round(abs(rates[0][0] - rates[1][0]) / error, 9)


def onward(rule, ways, steps):
    """`ways` has, for each state, its chance but for the likelihood."""
    for _ in range(steps):
        later = Counter()
        for state, weight in ways.items():
            for arm, chance in enumerate(rule.at(state).probabilities):
                for place in (2 * arm, 2 * arm + 1) if chance else ():
                    later[tuple(n + (at == place) for at, n in enumerate(state))] += weight * chance
        ways = later
    return ways


def chance(ways, a, b):
    return sum(w * a**s * (1 - a) ** f * b**t * (1 - b) ** g for (s, f, t, g), w in ways.items())
