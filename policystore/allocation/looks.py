"""What a stopping rule is given at a look, and what its answer means.

A module in `policystore.looks` defines

    def read(keys: GivenKeys, design: Design) -> Stopping
    def describe(design: Design) -> str
    def statistic(seen: Seen) -> float
    def judge(plan: LookPlan, look: int, seen: Seen, status: Counts) -> None

`read` checks its keys of a design string, and `describe` words them for a protocol. `statistic` is
what the boundaries are compared with, and is positive if B did better. `judge` is given the number
of the look, from 0, and a `status` for each arm, which is OPEN. It sets to WINS or DROPPED those
that do so.

`statistic` and `judge` are plain Python that numba can compile, as a rule's `allocate` is. To spare
compiled code slow work, the module may define `tabulate(plan, steps)`, which gives `plan.table`.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from policystore.allocation.best_arm import LEAST_SHAPE, WORK, compare_betas
from policystore.allocation.inputs import Counts, Floats, Seen, all_observed, counts
from policystore.allocation.make_plan import plan_priors
from policystore.designs import Design
from policystore.designs.stopping import look_module

OPEN, WINS, DROPPED = range(3)  # the status of an arm
CONTINUE, EFFICACY, FUTILITY = range(3)  # the advice for the trial
_ADVICE_WORDS = ("continue", "efficacy", "futility")


class LookPlan(NamedTuple):
    """A design's stopping rule as numbers. Higher is always better, as in `Seen`."""

    priors: np.ndarray  # as in `Plan`
    boundaries: np.ndarray  # by look; infinite where nothing crosses
    futility: float  # 0 for none
    table: np.ndarray = np.zeros((0, 0, 0), np.int16)  # for compiled code alone


def look_plan(design: Design, boundaries: Sequence[float]) -> LookPlan:
    return LookPlan(plan_priors(design), np.array(boundaries, float), design.stopping.futility)


def advice_of(status: Counts) -> int:
    """A trial stops when an arm wins, or when nothing is left to compare."""
    still_open = 0
    for arm in range(len(status)):
        if status[arm] == WINS:
            return EFFICACY
        still_open += status[arm] == OPEN
    return CONTINUE if still_open > 1 else FUTILITY


def chance_b_is_better(priors: np.ndarray, state: tuple[int, int, int, int], work: Floats) -> float:
    """The posterior probability, for two binary arms."""
    s_a, f_a, s_b, f_b = state
    a, b = max(priors[1, 0] + s_b, LEAST_SHAPE), max(priors[1, 1] + f_b, LEAST_SHAPE)
    c, d = max(priors[0, 0] + s_a, LEAST_SHAPE), max(priors[0, 1] + f_a, LEAST_SHAPE)
    return compare_betas(a, b, c, d, work)[0]


@dataclass(frozen=True)
class Look:
    """One look of a real trial. All but `outcomes` and `boundary` are None until it is held.

    `z` is positive if B did better. `advice` is continue, efficacy or futility, of which the last
    two recommend a stop, and `decision` is a person's: stop or continue.
    """

    outcomes: int
    boundary: float | None  # of |z|; None if no result at this look is extreme enough
    z: float | None = None
    chance_better: float | None = None  # that B is the better arm, given the priors
    advice: str | None = None
    decision: str | None = None

    def held(
        self, state: tuple[int, int, int, int], priors: np.ndarray, futility: float | None
    ) -> "Look":
        """As the key `looks` would hold it, on the successes and failures of A and then of B."""
        s_a, f_a, s_b, f_b = state
        seen = all_observed([s_a + f_a, s_b + f_b], [s_a, s_b], [0.0, 0.0])
        plan = LookPlan(priors, np.array(_boundaries([self])), futility or 0.0)
        return _judged(self, "alpha_spending", plan, 0, seen)


def looks_with(design: Design, boundaries: Sequence[float | None]) -> list[Look]:
    """The design's looks, none of them held yet. A boundary for the final test is left out."""
    return [
        Look(step, None if boundary == np.inf else boundary)
        for step, boundary in zip(design.stopping.steps, boundaries, strict=False)
    ]


def hold(design: Design, looks: Sequence[Look], number: int, seen: Seen) -> Look:
    """What one of the design's `looks`, counted from 0, makes of these outcomes."""
    plan = look_plan(design, _boundaries(looks))
    return _judged(looks[number], design.stopping.module, plan, number, seen)


def _boundaries(looks: Sequence[Look]) -> list[float]:
    return [np.inf if look.boundary is None else look.boundary for look in looks]


def _judged(look: Look, module_name: str, plan: LookPlan, number: int, seen: Seen) -> Look:
    module, status = look_module(module_name), [OPEN] * len(seen.observed)
    module.judge(plan, number, seen, status)
    return replace(
        look,
        z=module.statistic(seen),
        chance_better=float(chance_b_is_better(plan.priors, counts(seen), [0.0] * WORK)),
        advice=_ADVICE_WORDS[advice_of(status)],
    )


def look_table(looks: Sequence[Look]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each look, for a person to read."""

    def cell(value: float | str | None) -> str:
        return f"{value:z.3f}" if isinstance(value, float) else str(value or "-")

    header = ["look at", "boundary", "z (B - A)", "P(B is better)", "advice", "decision"]
    return header, [list(map(cell, astuple(look))) for look in looks]
