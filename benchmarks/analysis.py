"""`tune`, `report` and `analyse` as whole commands, with none of their tables stored."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure
from policystore import Store

TUNE = "tune --n 75 --theta 0.3,0.6 --power 0.8 --alpha 0.05"
DESIGNS = ("crdp:T={}", "dp:T={}", "rpw:T={}", "thompson:T={}")


def run(store: Store, full: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(command: str, *designs: str) -> float:
            """The tables of `designs` are removed first."""
            for design in designs:
                store.remove(design)
            started = time.perf_counter()
            arguments = [sys.executable, "-m", "policystore", *command.split()]
            subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
            return time.perf_counter() - started

        def report(size: int, test: str) -> float:
            designs = " ".join(each.format(size) for each in DESIGNS)
            return seconds(f"report {designs} --test {test} -o report.html")

        report(12, "exact")  # compiles the kernels, which is done once for an installation
        yield Figure("report on four designs, n = 75", report(75, "fisher"), "s", at_most=30)
        yield Figure("tune at n = 75", seconds(TUNE, "crdp:T=75", "dp:T=75"), "s", at_most=30)
        yield Figure("the same again, from the store", seconds(TUNE), "s")

        for design, delay in (("crdp:T=200", None), ("crdp:T=200", "fixed:5"), ("rpw:T=200", None)):
            found = store.simulate(design, (0.5, 0.7), reps=1, seed=1, delay=delay)
            store.write_trials(found, Path(folder) / "trial.csv", force=True)
            taken = seconds(f"analyse {design} trial.csv", *[design] * design.startswith("crdp"))
            name = f"analyse {design}{', delayed' * bool(delay)}, 10,000 resamples"
            yield Figure(name, taken, "s", at_most=10)
