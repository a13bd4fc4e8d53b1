"""Compute a few entries of a stored table again, by the plain methods."""

import math

import numpy as np

from policystore.designs import BetaPrior
from policystore.errors import ShardError
from policystore.indices.grids import BINARY_ACCURACY
from policystore.indices.plain import plain_normal_indices, worth_of_treating
from policystore.shards.container import damaged
from policystore.shards.index import IndexTable
from policystore.shards.index_layout import gittins_position, whittle_position

_MOST_STEPS = 100_000  # of the plain Gittins recursion, which takes tens of microseconds a step
_WHITTLE_ACCURACY = 1e-10
_NORMAL_ACCURACY = 0.005  # relative; it is that of the plain method


def recheck(table: IndexTable, *, samples: int, seed: int) -> int:
    """Check up to `samples` entries and say how many. One that is wrong raises `ShardError`."""
    random, prior = np.random.default_rng(seed), table.spec.prior
    if prior is None:
        return _recheck_normal(table, samples, random)
    if table.spec.kind == "whittle":
        return _recheck_whittle(table, prior, samples, random)
    return _recheck_gittins(table, prior, samples, random)


def _recheck_whittle(
    table: IndexTable, prior: BetaPrior, samples: int, random: np.random.Generator
) -> int:
    ends = np.sort(random.integers(1, table.spec.horizon + 1, samples))  # in the shards' order
    for end in ends.tolist():
        patients = int(random.integers(end))
        successes, left = int(random.integers(patients + 1)), end - patients
        position = whittle_position(successes, patients, left)
        _check_root(table, prior, (successes, patients - successes), position, left, 1)
    return samples


def _recheck_gittins(
    table: IndexTable, prior: BetaPrior, samples: int, random: np.random.Generator
) -> int:
    discount = table.spec.discount or 0
    depth = math.ceil(9 / (1 - discount)) + 40
    samples = min(samples, max(_MOST_STEPS // (2 * depth), 1))
    for patients in np.sort(random.integers(table.spec.horizon + 1, size=samples)).tolist():
        successes = int(random.integers(patients + 1))
        position = gittins_position(successes, patients)
        _check_root(table, prior, (successes, patients - successes), position, depth, discount)
    return samples


def _check_root(
    table: IndexTable,
    prior: BetaPrior,
    state: tuple[int, int],
    position: int,
    depth: int,
    discount: float,
) -> None:
    slack = _WHITTLE_ACCURACY if discount == 1 else BINARY_ACCURACY
    below, above = (
        worth_of_treating(prior, *state, charge, depth, discount)
        for charge in (table[position] - slack, table[position] + slack)
    )
    if not below > 0 > above:
        left = f", with {depth} left" if discount == 1 else ""
        raise _wrong(table, position, f"{state[0]} successes and {state[1]} failures{left}")


def _recheck_normal(table: IndexTable, samples: int, random: np.random.Generator) -> int:
    spec = table.spec
    known = spec.kind == "normal-known"
    finite = range(0 if known else 1, len(table))
    samples = min(samples, len(finite))
    start = finite[random.integers(len(finite) - samples + 1)] if samples else 0
    first = start + spec.first_n
    plain = plain_normal_indices(known, spec.discount or 0, first, first + samples - 1)
    for offset, expected in enumerate(plain):
        index = table[start + offset]
        if not math.isclose(index, expected, rel_tol=_NORMAL_ACCURACY, abs_tol=1e-12):
            raise _wrong(table, start + offset, f"n = {first + offset}")
    return samples


def _wrong(table: IndexTable, position: int, where: str) -> ShardError:
    return damaged(
        table.path_of(position),
        f"gives the index {table[position]:.8g} at {where}, but a plain calculation does not",
    )
