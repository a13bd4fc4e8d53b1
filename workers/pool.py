"""A worker's cores and memory, shared out among its child processes."""

import selectors
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from policystore.db.settings import Settings
from policystore.workers.child import Child
from policystore.workers.claims import Claim, Outcome

LONG_JOB = 20.0  # estimated seconds on one core, from which a job takes every free core
MOST_CHILDREN = 32  # each has two connections, and PostgreSQL allows 100 unless told otherwise


@dataclass(frozen=True)
class Running:
    claim: Claim
    child: Child
    threads: int
    started: float = field(default_factory=time.monotonic)


class Ended(NamedTuple):
    running: Running
    outcome: Outcome
    warnings: tuple[str, ...] = ()


def share_threads(seconds: list[float], free: int) -> list[int]:
    """Threads for jobs that start together: one each, and the rest in proportion to their time."""
    spare, total = free - len(seconds), sum(seconds) or 1.0
    threads = [1 + int(spare * each / total) for each in seconds]
    if seconds:
        threads[seconds.index(max(seconds))] += free - sum(threads)
    return threads


class Pool:
    """The jobs under way never have more threads or more estimated memory than the worker has."""

    def __init__(self, settings: Settings, threads: int, memory: int) -> None:
        self._settings, self.threads, self.memory = settings, threads, memory
        self.running: dict[int, Running] = {}
        self._idle: list[Child] = []

    @property
    def free_threads(self) -> int:
        return self.threads - sum(each.threads for each in self.running.values())

    @property
    def free_places(self) -> int:
        return min(self.free_threads, MOST_CHILDREN - len(self.running))

    @property
    def free_memory(self) -> int:
        return self.memory - sum(each.claim.memory for each in self.running.values())

    def start(self, claims: list[Claim]) -> list[Running]:
        shares = share_threads([claim.seconds for claim in claims], self.free_threads)
        for claim, threads in zip(claims, shares, strict=True):
            self.running[claim.id] = running = Running(claim, self._child(), threads)
            running.child.start({"task": claim.task, "threads": threads, **claim.arguments})
        while claims and sum(child.memory for child in self._idle) > self.free_memory:
            self._idle.pop(0).kill()
        return [self.running[claim.id] for claim in claims]

    def _child(self) -> Child:
        while self._idle:
            if (child := self._idle.pop()).alive:
                return child
            child.kill()
        return Child(self._settings)

    def wait(self, timeout: float) -> list[Ended]:
        """The jobs that have ended, as soon as there is one."""
        with selectors.DefaultSelector() as selector:
            for running in self.running.values():
                selector.register(running.child, selectors.EVENT_READ, running)
            ready: list[Running] = [key.data for key, _ in selector.select(timeout)]
        ended = []
        for running in ready:
            kind, reason, warned = running.child.answer()
            self._idle.append(self.running.pop(running.claim.id).child)
            ended.append(Ended(running, Outcome(kind, reason), tuple(warned)))
        return ended

    def interrupt(self, job: int) -> Ended:
        running = self.running.pop(job)
        running.child.kill()
        return Ended(running, Outcome("interrupted"))

    def close(self) -> list[Ended]:
        while self._idle:
            self._idle.pop().kill()
        return [self.interrupt(job) for job in list(self.running)]
