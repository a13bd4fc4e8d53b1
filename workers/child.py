"""The process in which jobs are done, one after another, so that imports are paid for once.

It is apart from its worker so that the heartbeat goes on whatever a job does, and a job can be
stopped at once. It reads a line of JSON for each job and answers with one.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from queue import SimpleQueue

from policystore import system
from policystore.catalog import Catalog
from policystore.db.settings import Settings
from policystore.errors import ConflictError, InputError, NotFoundError, PolicyStoreError

# Libraries that would otherwise start a thread for every core in every child.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    """The worker's handle on one such process."""

    def __init__(self, settings: Settings) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings.environment() | _ONE_THREAD,
            process_group=0,  # Ctrl-C is for the worker, which stops its children in order
        )
        assert self._process.stdin and self._process.stdout
        self._orders, self._answers = self._process.stdin, self._process.stdout
        self._frozen_since: float | None = None

    def fileno(self) -> int:
        """Readable once the child has answered or died."""
        return self._answers.fileno()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    @property
    def memory(self) -> int:
        return system.memory_of(self._process.pid)

    def frozen_for(self) -> float:
        """The seconds for which it has been stopped by a signal, each time that it was asked."""
        now = time.monotonic()
        frozen = system.is_frozen(self._process.pid)
        self._frozen_since = (self._frozen_since or now) if frozen else None
        return now - (self._frozen_since or now)

    def start(self, order: dict[str, object]) -> None:
        with suppress(BrokenPipeError):  # its death is found when the answer is read
            self._orders.write(json.dumps(order).encode() + b"\n")
            self._orders.flush()

    def answer(self) -> tuple[str, str | None, list[str]]:
        """The kind of outcome, the reason for a failure, and any warnings."""
        if (line := self._answers.readline()).endswith(b"\n"):
            kind, reason, warned = json.loads(line)
            return kind, reason, warned
        status = self._process.wait()
        if status == -signal.SIGKILL:
            return "failed", "its process was killed, perhaps for memory; lower --memory", []
        return "failed", f"its process ended with status {status}; see the worker's log", []

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._answers.close()
        with suppress(BrokenPipeError):
            self._orders.close()


def _read_orders(orders: "SimpleQueue[bytes]") -> None:
    for line in sys.stdin.buffer:
        orders.put(line)
    os._exit(0)  # the worker has gone: drop the job, and its locks with it


def _attempt(catalog: Catalog, order: bytes) -> tuple[str, str | None]:
    from policystore.workers.tasks import perform

    try:
        perform(catalog, **json.loads(order))
    except (InputError, NotFoundError, ConflictError) as error:
        return "refused", str(error)
    except PolicyStoreError as error:
        return "failed", str(error)
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        return "failed", f"unexpected {error!r:.300}; see the worker's log"
    return "done", None


def serve() -> None:
    # systemd and Slurm signal every process of a service; the worker decides what becomes of us.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    system.die_with_parent()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    orders: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_read_orders, args=(orders,), daemon=True).start()
    catalog = Catalog(Settings.load())
    while True:
        with warnings.catch_warnings(record=True) as warned:
            kind, reason = _attempt(catalog, orders.get())
        messages = [str(each.message) for each in warned]
        print(json.dumps([kind, reason, messages]), file=answers, flush=True)


if __name__ == "__main__":
    serve()
