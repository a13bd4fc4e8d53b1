"""Grids on workers: throughput, overhead, submission, and the rescue of a job."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure
from policystore import Store

_COMMAND = [sys.executable, "-m", "policystore"]
_TINY = 300


def _precompute(folder: Path, grid: str, *options: str) -> float:
    """The seconds that the whole command takes."""
    (folder / "grid.toml").write_text(f"[[grid]]\n{grid}\n")
    started = time.perf_counter()
    command = [*_COMMAND, "precompute", str(folder / "grid.toml"), *options]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


def _overhead(store: Store, folder: Path) -> Iterator[Figure]:
    """Tiny tables on one thread, from the first job's end to the last's, less their solves."""
    grid = f'family = "dp"\nT = 2\nS = {{from = 1, to = {_TINY}}}'
    _precompute(folder, grid, "--wait", "--threads", "1")
    ends = sorted(job.finished_at for job in store.jobs("done") if job.finished_at)
    whole = (ends[-1] - ends[0]).total_seconds() / (_TINY - 1)
    solves = sorted(table.seconds for table in store.tables())
    overhead = 1000 * (whole - solves[_TINY // 2])
    yield Figure("queue overhead a job, with indexing its table", overhead, "ms", at_most=100)


def _rescue(store: Store, folder: Path) -> float:
    """The seconds from `kill -9` of a worker to its job running on another."""
    _precompute(folder, 'design = "crdp:T=500"')
    workers = [subprocess.Popen([*_COMMAND, "worker"], stderr=subprocess.DEVNULL)]
    try:
        while not store.jobs("running"):
            time.sleep(0.1)
        workers[0].kill()
        started = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        workers.append(subprocess.Popen([*_COMMAND, "worker"], **quiet))
        while not any(job.attempts == 2 for job in store.jobs("running", "done")):
            time.sleep(0.1)
        return time.perf_counter() - started
    finally:
        store.cancel_jobs()
        for worker in workers:
            worker.terminate()
            worker.wait()


def run(store: Store, full: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        yield from _overhead(store, folder)

        before = len(store.tables())
        sizes = [*range(50, 75), *range(76, 101)]
        seconds = _precompute(
            folder, f'family = "crdp"\nT = {sizes}\np = [0.8, 0.85, 0.9, 0.95]', "--wait"
        )
        assert len(store.tables()) == before + 200
        yield Figure("200 CRDP tables of T = 50 to 100", seconds, "s", at_most=60)

        yield Figure("a killed worker's job running again", _rescue(store, folder), "s", at_most=30)

        rates = "{from = 0.801, to = 0.9, step = 0.001}"
        many = f'family = "crdp"\nT = {{from = 101, to = 200}}\np = {rates}'
        seconds = _precompute(folder, many)
        assert len(store.jobs("queued")) == 10_000
        yield Figure("submitting 10,000 designs", seconds, "s", at_most=20)
