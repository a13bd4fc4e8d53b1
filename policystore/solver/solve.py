"""Backward induction for a table of actions. docs/solver.md states the recursion."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from policystore.designs import TableSpec
from policystore.errors import ResourceError
from policystore.shards.packed import LONGEST_HORIZON
from policystore.shards.parts import Step
from policystore.shards.writer import TableWriter
from policystore.solver.model import Model
from policystore.solver.pipeline import Pipeline
from policystore.solver.plan import is_mirrored, plan_bands, useful_threads
from policystore.work import Built, Progress, cores, silent


def solve(
    spec: TableSpec, folder: Path, *, threads: int | None = None, progress: Progress = silent
) -> Built:
    """Solve a design and write its shards into `folder`: the same bytes on any number of threads.

    `progress` counts states, and is called on the caller's thread.
    """
    if spec.horizon > LONGEST_HORIZON:
        raise ResourceError(f"a table may have T up to {LONGEST_HORIZON:,}; choose a lower T")
    try:
        return _solve(spec, folder, useful_threads(spec, threads or cores()), progress)
    except MemoryError:
        raise ResourceError(
            f"the memory ran out while solving {spec.key}; free some or choose a lower T"
        ) from None


def _solve(spec: TableSpec, folder: Path, threads: int, progress: Progress) -> Built:
    what = f"Solving {spec.key}"
    progress(what, 0, spec.states)
    mirrored = is_mirrored(spec)
    pipeline = Pipeline(Model(spec), plan_bands(spec, mirrored), mirrored, threads)
    ties = 0
    # Each band is smaller than the last and catches it up: a spare one then takes over the core.
    at_once = threads + (threads > 1)
    with ThreadPoolExecutor(at_once) as solvers, ThreadPoolExecutor(threads) as compressors:
        writer = TableWriter(spec, folder, mirrored, compressors.map if threads > 1 else map)
        try:
            solved = _in_order(pipeline, solvers, ahead=at_once + 1)
            for band, (steps, band_ties) in zip(pipeline.bands, solved, strict=True):
                ties += band_ties
                for step in steps:
                    writer.add(step)
                progress(what, spec.states - math.comb(band.bottom + 3, 4), spec.states)
        finally:
            pipeline.cancel()
        value, tie_share = float(pipeline.layer.block(0, 0)[0, 0]), ties / spec.states
        return Built(writer.finish(value, tie_share), spec.states, value, tie_share)


def _in_order(
    pipeline: Pipeline, pool: ThreadPoolExecutor, ahead: int
) -> Iterator[tuple[list[Step], int]]:
    """Each band's outcome. Only a few are started `ahead`, so a slow disk cannot fill memory."""
    started: deque[Future] = deque()
    for index in range(len(pipeline.bands)):
        started.append(pool.submit(pipeline.solve_band, index))
        if len(started) > ahead:
            yield started.popleft().result()
    while started:
        yield started.popleft().result()
