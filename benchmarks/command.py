"""Running a `policystore` command in a process of its own, for its time and its peak memory."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

# Linux's ru_maxrss starts from the parent's, so the child reads its own high-water mark.
_MEASURED = """
import atexit, pathlib, resource, sys

@atexit.register
def report():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print("", peak, file=sys.stderr)

from policystore.cli import main
main()
"""


@dataclass(frozen=True)
class Finished:
    answer: Any
    seconds: float
    memory: int


def run_command(*arguments: str) -> Finished:
    started = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED, *arguments, "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"policystore {' '.join(arguments)} failed: {done.stderr}")
    seconds = time.perf_counter() - started
    return Finished(json.loads(done.stdout), seconds, int(done.stderr.split()[-1]))
