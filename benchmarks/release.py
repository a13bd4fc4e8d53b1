"""This checkout beside release 0.1.0, each installed afresh and each with a store of its own.

The two take turns, so that a machine whose speed wanders treats them alike. It needs git and pip.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.command import run_command, run_script
from benchmarks.harness import Figure
from policystore import Store

RELEASE = "22945c1"
ROOT = Path(__file__).parents[1]

Environment = dict[str, str]

_SOLVE = """
import sys, time, policystore
store = policystore.connect()
store.solve("crdp:T=20")
store.remove("crdp:T=20")
started = time.perf_counter()
store.solve(sys.argv[1])
print(time.perf_counter() - started)
store.remove(sys.argv[1])
"""


def run(store: Store, full: bool) -> Iterator[Figure]:
    with _installed(RELEASE) as old, _installed(None) as new:

        def compare(
            work: str, seconds: Callable[[Environment, int], float], turns: int, target: float
        ) -> Iterator[Figure]:
            times = [(seconds(old, turn), seconds(new, turn)) for turn in range(turns)]
            before, now = map(min, zip(*times, strict=True))
            yield Figure(f"{work}, in the release", before, "s")
            yield Figure("now", now, "s")
            yield Figure("speed-up", before / now, "×", at_least=target)

        def evaluate(environment: Environment, rate: float) -> float:
            arguments = "evaluate", "crdp:T=75", "--theta", f"0.5,{rate}"
            return run_command(*arguments, environment=environment).seconds

        def lookup(environment: Environment, _: int) -> float:
            arguments = "lookup", "crdp:T=75", "--state", "3,1,0,2"
            return run_command(*arguments, environment=environment).seconds

        def tune(environment: Environment, _: int) -> float:
            arguments = "tune", "--n", "150", "--theta", "0.3,0.55"
            return run_command(*arguments, environment=environment).seconds

        def solving(design: str) -> Callable[[Environment, int], float]:
            return lambda each, _: run_script(_SOLVE, design, environment=each).answer

        yield from compare("the first evaluate", lambda each, _: evaluate(each, 0.7), 1, 1.5)
        yield from compare("a small evaluate", lambda each, at: evaluate(each, at / 10), 7, 1.5)
        yield from compare("a lookup", lookup, 25, 1)
        for each in (old, new):  # compiles what the other designs of a search need
            run_command(
                "tune", "--n", "10", "--theta", "0.1,0.9", "--power", "0.01", environment=each
            )
        yield from compare("tune --n 150", tune, 1, 8)
        yield from compare("solve crdp:T=480", solving("crdp:T=480"), 5, 1.5)
        if full:
            yield from compare("solve crdp:T=1440", solving("crdp:T=1440"), 2, 1.5)


@contextmanager
def _installed(commit: str | None) -> Iterator[Environment]:
    """The environment that selects a commit, or else the checkout, with an empty store running."""
    with tempfile.TemporaryDirectory(prefix="policystore-benchmark-") as scratch:
        source, packages = Path(scratch, "source"), Path(scratch, "packages")
        if commit is None:
            shutil.copytree(
                ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build")
            )
        else:
            archive = Path(scratch, "source.tar")
            subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
            shutil.unpack_archive(archive, source)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*pip, packages, source], check=True, capture_output=True)
        Path(scratch).chmod(0o755)  # under root, the server runs as another user
        environment = os.environ | {
            "PYTHONPATH": str(packages),
            "POLICYSTORE_HOME": str(Path(scratch, "home")),
            "NUMBA_CACHE_DIR": str(Path(scratch, "kernels")),
        }
        run_command("list", environment=environment)
        try:
            yield environment
        finally:
            run_command("db", "stop", environment=environment)
