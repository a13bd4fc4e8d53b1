"""Checking a stored table of any size: solve the end of the trial again, plainly, and compare."""

import random

import numpy as np

from policystore.designs import TableSpec
from policystore.errors import InputError
from policystore.shards import ActionTable
from policystore.shards.container import damaged
from policystore.shards.packed import TIE, A, B
from policystore.solver.plain import Recursion, State

MOST_STEPS = 100

_NAMES = {A: "A", B: "B", TIE: "a tie"}


def recheck(table: ActionTable, *, samples: int, steps: int, seed: int) -> int:
    """Compare every action that follows `samples` random states, `steps` before the horizon.

    Returns the number of states compared, about `samples * steps**4 / 24`.
    """
    if samples < 1 or not 1 <= steps <= MOST_STEPS:
        raise InputError(f"a recheck takes 1 or more samples and 1 to {MOST_STEPS} steps")
    spec, chance = table.spec, random.Random(seed)
    step = max(0, spec.horizon - steps)
    recursion, compared = Recursion(spec), 0
    for origin in dict.fromkeys(_origin(table, step, chance) for _ in range(samples)):
        _, gaps = recursion.solve(origin)
        states = np.array(list(gaps))
        stored = table.actions(states)
        wrong = ~consistent(spec, states, np.array(list(gaps.values())), stored)
        if wrong.any():
            state, action = tuple(states[wrong][0].tolist()), int(stored[wrong][0])
            raise damaged(
                table.path_of(sum(state)),
                f"gives {_NAMES[action]} at the state {','.join(map(str, state))}, where the "
                f"recursion finds FA - FB = {gaps[state]:.3g}",
            )
        compared += len(gaps)
    return compared


def consistent(
    spec: TableSpec, states: np.ndarray, gaps: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    """Whether each action follows from FA - FB, give or take the rounding of the steps after it."""
    left = spec.horizon - states.sum(axis=1)
    largest_value = left + spec.after_trial + spec.penalty + spec.largest_extra
    rounding = 4 * np.sqrt(left) * largest_value * float(np.finfo(spec.precision).eps)
    margin = np.select([actions == A, actions == B], [gaps, -gaps], np.abs(gaps))
    beyond = margin - spec.tie_tolerance
    return np.where(actions == TIE, beyond <= rounding, beyond > -rounding)


def _origin(table: ActionTable, step: int, chance: random.Random) -> State:
    """A state where the action changes, if its row has one: elsewhere one arm wins throughout."""
    n_a = chance.randint(0, step)
    n_b, s_a = step - n_a, chance.randint(0, n_a)
    changes = np.flatnonzero(np.diff(table.block(n_a, n_b)[s_a])).tolist()
    s_b = chance.choice(changes) if changes else chance.randint(0, n_b)
    return s_a, n_a - s_a, s_b, n_b - s_b
