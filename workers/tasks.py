"""The tasks: what a job is, and how it is done. Doing one twice stores its outcome once."""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from policystore import results
from policystore.catalog import Catalog, resources
from policystore.costs import Cost
from policystore.designs import Design, Spec
from policystore.errors import NotFoundError
from policystore.results import Request
from policystore.workers.searches import SEARCHES, prepare, was_corrected

_MOST_BYTES = 10**18
# What a child may keep of its forward passes for the next job, with no memory set aside for it.
_IDLE_BYTES = 20_000_000


@dataclass(frozen=True)
class Work:
    """A job to be. `needs` are the keys of the tables that it reads; `cost` is for one core."""

    task: str
    design: str
    cost: Cost
    settings: dict[str, Any] | None = None
    needs: tuple[str, ...] = ()
    request: Request | None = None

    @cached_property
    def fingerprint(self) -> str:
        parts: list[object] = [self.task, self.design, self.settings]
        if was_corrected(self.task, self.design, self.settings or {}):
            parts.append("revision 2")
        text = json.dumps(parts, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def memory(self) -> int:
        """The memory to set aside: rounded up to two digits, so that jobs fall into few classes."""
        memory = min(self.cost.memory, _MOST_BYTES)
        unit = int(10 ** max(0, len(str(memory)) - 2))
        return -(-memory // unit) * unit

    @property
    def disk(self) -> int:
        return min(self.cost.disk, _MOST_BYTES)


def solving(spec: Spec) -> Work:
    return Work("solve", spec.key, resources.estimate(spec, threads=1))


def studying(request: Request) -> Work:
    """An evaluation or a simulation of one design, in scenarios that share their s.d."""
    options = request.columns() | {"seed": request.seed, "sd": request.scenarios[0].sds}
    task = "evaluate" if options.pop("method") == "exact" else "simulate"
    options["drift"] = options["drift"] or None
    settings = {key: value for key, value in options.items() if value is not None}
    settings["scenarios"] = [scenario.means for scenario in request.scenarios]
    needs = tuple(spec.key for spec in request.design.tables)
    return Work(
        task=task,
        design=str(request.design),
        cost=request.cost(),
        settings=settings,
        needs=needs,
        request=request,
    )


def perform(
    catalog: Catalog, task: str, design: str, threads: int, settings: dict[str, Any] | None = None
) -> None:
    """Do a job. This is for a worker's child alone, as it sets the process's number of threads."""
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    if settings is None:
        catalog.solve(catalog.design(design, files=False).tables[0], threads)
        return
    try:
        if task in SEARCHES:
            prepare(catalog, task, design, settings)[1]()
        else:
            _study(catalog, task, catalog.design(design, files=False), settings)
    finally:
        from policystore.evaluation.exact.forward_pass import DISTRIBUTIONS

        DISTRIBUTIONS.trim(_IDLE_BYTES)


def _study(catalog: Catalog, task: str, parsed: Design, settings: dict[str, Any]) -> None:
    for spec in parsed.tables:
        # Solving it here could take more memory than was set aside.
        if catalog.find(spec.key) is None:
            raise NotFoundError(
                f"its table {spec.key} is not stored; see why its solve failed, then retry this job"
            )
    results.run(catalog, Request.of_task(task, parsed, settings["scenarios"], settings))
