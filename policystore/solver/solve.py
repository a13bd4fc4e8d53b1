"""Backward induction for a table of actions. docs/explanation/solver.md states the recursion."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from policystore.compiler import cores, map_ahead
from policystore.costs import Built
from policystore.designs import TableSpec
from policystore.progress import Progress, silent
from policystore.shards.writer import TableWriter
from policystore.solver.estimate import check_horizon
from policystore.solver.model import Model
from policystore.solver.pipeline import Pipeline
from policystore.solver.tiling import is_mirrored, plan_bands, useful_threads


def solve(
    spec: TableSpec, folder: Path, *, threads: int | None = None, progress: Progress = silent
) -> Built:
    """Solve a design and write its shards into `folder`: the same bytes on any number of threads.

    `progress` counts states, and is called on the caller's thread.
    """
    check_horizon(spec)
    threads = useful_threads(spec, threads or cores())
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
            # Only a few are started ahead, so a slow disk cannot fill memory.
            solved = map_ahead(
                solvers, pipeline.solve_band, range(len(pipeline.bands)), at_once + 1
            )
            for band, (steps, band_ties) in zip(pipeline.bands, solved, strict=True):
                ties += band_ties
                for step in steps:
                    writer.add(step)
                progress(what, spec.states - math.comb(band.bottom + 3, 4), spec.states)
        finally:
            pipeline.cancel()
        value, tie_share = float(pipeline.layer.block(0, 0)[0, 0]), ties / spec.states
        return Built(writer.finish(value, tie_share), spec.states, value, tie_share)
