"""Clients that allocate until the trial is full, trying again after any failure.

Run as a module, it forks clients of the command line, which print each allocation acknowledged.
"""

import importlib
import json
import os
import random
import re
import sys
import time

from tests.conftest import run_command

PATIENCE = 600  # seconds


def race(number, patients, allocate):
    """Each patient is tried by several clients, who spell them differently."""
    deadline = time.monotonic() + PATIENCE
    order = random.Random(number).sample(range(patients), patients)
    for place in order:
        patient = (f"P{place}", f"p{place}", f" P {place}")[number % 3]
        while (answer := allocate(patient)) is None:
            assert time.monotonic() < deadline
            time.sleep(0.2)
        if answer == "full":
            return
        yield answer


def _by_command(patient):
    finished = run_command("trial", "allocate", "t", patient, "--json")
    if finished.status == 0:
        return finished.json
    assert finished.out == ""
    if "is full" in finished.err:
        return "full"
    assert re.match("error: (cannot use the database|the embedded PostgreSQL)", finished.err), (
        finished
    )
    return None


def main(clients, patients):
    for module in ("trials.running", "shards", "store"):  # once, and not in every client
        importlib.import_module(f"policystore.{module}")
    print("ready", flush=True)
    sys.stdin.readline()
    for number in range(clients):
        if os.fork() == 0:
            for answer in race(number, patients, _by_command):
                os.write(1, f"{json.dumps(answer)}\n".encode())
            os._exit(0)
    sys.exit(sum(os.wait()[1] != 0 for _ in range(clients)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
