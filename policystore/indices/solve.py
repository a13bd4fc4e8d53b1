"""Compute an index table and write its shards."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from pathlib import Path

import numpy as np

from policystore.compiler import cores
from policystore.costs import Built, format_seconds
from policystore.designs import BetaPrior, IndexSpec
from policystore.errors import ResourceError
from policystore.indices.beta import posterior_means
from policystore.indices.estimate import estimate
from policystore.indices.gittins import charges, raise_to_index
from policystore.indices.grids import binary_depth
from policystore.indices.normal import normal_indices
from policystore.indices.whittle import whittle_layer
from policystore.progress import Progress, silent
from policystore.shards.index import Floats, write_shards
from policystore.shards.index_layout import entries

_MOST_SECONDS = 2 * 86400
_STEPS_A_TASK = 2_000_000  # of a Gittins sweep, between reports of progress


def solve(
    spec: IndexSpec, folder: Path, *, threads: int | None = None, progress: Progress = silent
) -> Built:
    """Write the table into `folder`. The bytes are the same whatever the number of threads."""
    if (seconds := estimate(spec, threads).seconds) > _MOST_SECONDS:
        raise ResourceError(
            f"{spec.key} would take about {format_seconds(seconds)}, and the limit for an index "
            f"table is {format_seconds(_MOST_SECONDS)}; lower T"
            + ("" if spec.discount is None else " or the discount")
        )
    pieces = _pieces(spec, threads or cores(), progress)
    return Built(write_shards(spec, pieces, folder), entries(spec))


def _pieces(spec: IndexSpec, threads: int, progress: Progress) -> Iterator[Floats]:
    if spec.prior is None:
        known = spec.kind == "normal-known"
        most = spec.horizon + spec.first_n
        indices = normal_indices(known, spec.discount or 0.0, most, progress)
        # Seven digits are more than are right, and hide how machines differ in exp and log.
        yield indices.astype(np.float32).astype(np.float64)
    elif spec.kind == "whittle":
        yield from _whittle(spec.prior, spec.horizon, threads, progress)
    else:
        yield _gittins(spec.prior, spec.horizon, spec.discount or 0.0, threads, progress)


def _whittle(prior: BetaPrior, horizon: int, threads: int, progress: Progress) -> Iterator[Floats]:
    with ThreadPoolExecutor(threads) as pool:
        for first in range(1, horizon + 1, 2 * threads):
            ends = range(first, min(first + 2 * threads, horizon + 1))
            yield from pool.map(partial(whittle_layer, prior), ends)
            progress("Whittle indices", ends[-1] ** 4, horizon**4)


def _gittins(
    prior: BetaPrior, horizon: int, discount: float, threads: int, progress: Progress
) -> Floats:
    means = posterior_means(prior, horizon)
    if discount == 0:
        return means
    grid = charges(prior, horizon, discount)
    stride = threads * max(_STEPS_A_TASK // (horizon + binary_depth(discount)), 1)
    bests = [means.copy() for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(grid), stride):
            shares = (grid[first + k : first + stride : threads].copy() for k in range(threads))
            list(pool.map(partial(raise_to_index, prior, horizon, discount), shares, bests))
            progress("Gittins indices", min(first + stride, len(grid)), len(grid))
    return reduce(np.maximum, bests)
