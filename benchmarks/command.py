"""Running a `policystore` command in a process of its own, for its time and its peak memory."""

import json
import subprocess
import sys
import time
from collections.abc import Mapping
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

"""


@dataclass(frozen=True)
class Finished:
    answer: Any
    seconds: float
    memory: int


def run_command(*arguments: str, environment: Mapping[str, str] | None = None) -> Finished:
    script = "from policystore.cli import main; main()"
    return run_script(script, *arguments, "--json", environment=environment)


def run_script(
    script: str, *arguments: str, environment: Mapping[str, str] | None = None
) -> Finished:
    """The script prints JSON. It does not import from the working folder."""
    started = time.perf_counter()
    command = [sys.executable, "-P", "-c", _MEASURED + script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(f"{' '.join(arguments) or script} failed: {done.stderr}")
    seconds = time.perf_counter() - started
    return Finished(json.loads(done.stdout), seconds, int(done.stderr.split()[-1]))
