"""Solving designs for tests, and listing their states."""

import tempfile
from pathlib import Path

import numpy as np

from policystore.designs import Penalties, parse_design
from policystore.shards import ActionTable, ShardFile
from policystore.solver.plain import reachable
from policystore.solver.solve import solve


def spec_of(design, penalties=()):
    if penalties:
        design += ",penalties=listed"
    return parse_design(design, lambda *_: Penalties.of(penalties)).tables[0]


def build(folder, design, penalties=(), **options):
    return solve(spec_of(design, penalties), Path(tempfile.mkdtemp(dir=folder)), **options)


def table_of(paths):
    return ActionTable([ShardFile(path) for path in paths])


def solved(folder, design, penalties=(), **options):
    return table_of(build(folder, design, penalties, **options).shards)


def random_states(horizon, count, seed=0):
    """States drawn uniformly from those with t < horizon."""
    generator = np.random.default_rng(seed)
    return generator.multinomial(horizon - 1, generator.dirichlet(np.ones(5), count))[:, :4]


def every_state(horizon):
    return np.array([x for step in range(horizon) for x in reachable((0, 0, 0, 0), step)])
