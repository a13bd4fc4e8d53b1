"""Stopping rules for compiled callers: the simulator, and the forward pass."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from policystore import compiler
from policystore.allocation.compiled import fetch, seen_arrays
from policystore.allocation.inputs import Seen
from policystore.allocation.looks import CONTINUE, OPEN, LookPlan, advice_of, look_plan
from policystore.designs import Design
from policystore.designs.stopping import look_module


class LookFrame(NamedTuple):
    """What the simulator hands to a look through a pointer, as it hands a `CallFrame` to a rule."""

    plan: LookPlan
    seen: Seen
    look: np.ndarray  # [0] is its number
    status: np.ndarray
    statistic: np.ndarray  # [0] is written if the look stops the trial

    @classmethod
    def of(cls, plan: LookPlan, seen: Seen) -> "LookFrame":
        status = np.zeros(len(seen.observed), np.int64)
        return cls(plan, seen, look=np.zeros(1, np.int64), status=status, statistic=np.zeros(1))


def tabulated_plan(design: Design, boundaries: Sequence[float]) -> LookPlan:
    plan, stopping = look_plan(design, boundaries), design.stopping
    if stopping.steps and hasattr(module := look_module(stopping.module), "tabulate"):
        return plan._replace(table=module.tabulate(plan, stopping.steps))
    return plan


def look_address(design: Design, plan: LookPlan) -> int:
    """Of a function that judges a `LookFrame`, and returns the advice; 0 if there is no look."""
    if not design.stopping.steps:
        return 0
    module = look_module(design.stopping.module)
    judge, statistic = module.judge, module.statistic

    def entry(pointer: Any) -> int:
        frame = fetch(pointer)
        for arm in range(len(frame.status)):
            frame.status[arm] = OPEN
        judge(frame.plan, frame.look[0], frame.seen, frame.status)
        advice = advice_of(frame.status)
        if advice != CONTINUE:
            frame.statistic[0] = statistic(frame.seen)
        return advice

    pointer = types.CPointer(typeof(LookFrame.of(plan, seen_arrays(design.arms))))
    return compiler.address(entry, f"look_{design.stopping.module}", pointer)


def stopping_states(design: Design, plan: LookPlan, look: int, n_a: int, n_b: int) -> np.ndarray:
    """By [sA, sB], whether the look stops a trial of two binary arms that have these sizes."""
    seen, stopped = seen_arrays(2), np.empty((n_a + 1, n_b + 1), np.bool_)
    seen.allocated[:] = seen.observed[:] = n_a, n_b
    _marker(design.stopping.module)(plan, look, seen, np.zeros(2, np.int64), stopped)
    return stopped


@cache
def _marker(module: str) -> Callable[..., None]:
    judge = look_module(module).judge

    def mark(
        plan: LookPlan, look: int, seen: Seen, status: np.ndarray, stopped: np.ndarray
    ) -> None:
        for s_a in range(stopped.shape[0]):
            for s_b in range(stopped.shape[1]):
                seen.total[0], seen.total[1] = s_a, s_b
                status[0] = status[1] = OPEN
                judge(plan, look, seen, status)
                stopped[s_a, s_b] = advice_of(status) != CONTINUE

    return compiler.kernel(mark)
