"""What a rule is given.

A rule's module defines

    def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int

which writes every arm's chance into `out` and returns the arms that it favours, one bit an arm
(1 is A, 2 is B, 3 a tie of the two), or 0 if it ranks none. `work` is scratch space, and `random`
is for `draws` and `ziggurat`. The answer must depend on `plan`, `seen` and `random` alone.

`allocate`, and every function that it calls, is plain Python that numba can also compile, with no
decorator and without making arrays: use loops and `math`. Burn-in, blocks, pending outcomes and the
interim look are not its concern. The module may also define:

    def prepare(design: Design, tables: Sequence[Any]) -> Inputs
    def start(plan: Plan, means: Floats, sds: Floats, work: Floats, random: Stream) -> None

`start` sees the true means before each trial, and may leave something in `work` for `allocate`.
A rule that has it can only be simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from policystore.designs import Design, NormalPrior, Schedule

# Lists in plain Python and arrays when compiled, so index them and do no more.
Floats = Any
Counts = Any
Stream = Any


@dataclass(frozen=True)
class Inputs:
    """What one rule needs besides the settings that every plan has."""

    constants: Sequence[float] = ()
    values: Any = ()  # index tables, as one flat array of float64
    actions: Any = None  # an opened table of actions
    work: int = 0  # the length of the scratch space
    draws: bool = False  # whether `allocate` draws random numbers, which rules out exact evaluation
    skips_burn_in: bool = False  # whether it tells outcomes of the burn-in from later ones
    needs_spread: bool = False  # whether it reads `Seen.squares` even when sigma is known


class Plan(NamedTuple):
    """A design as numbers. Higher is always better: where lower is, means are negated."""

    arms: int
    size: int
    horizon: int
    burn_in: int
    block: int
    normal: int  # 1 for normal outcomes
    sigma: float  # 0 unless it is known
    priors: Floats  # [arm, :] is (a, b, 0), or (mean, sd or sigma, weight)
    last_stage: int  # the step from which p no longer changes
    favoured: Floats  # by step, the chances of A and B under each action: read by `favour` alone
    constants: Floats
    values: Floats
    actions: Any


class Seen(NamedTuple):
    """What is known of each arm. Where lower outcomes are better they have been negated."""

    allocated: Counts  # patients, with or without an outcome
    observed: Counts  # outcomes
    total: Floats  # their sum, which for binary outcomes is the successes
    squares: Floats  # their squared deviations from their mean, for normal outcomes only
    burn_in_observed: Counts  # the part of `observed` and `total` that came from the burn-in
    burn_in_total: Floats


def stored_action(actions: Any, s_a: int, f_a: int, s_b: int, f_b: int) -> int:
    """Read `Plan.actions`: the shards themselves here, and a copy in memory when compiled."""
    return actions.action(s_a, f_a, s_b, f_b)


def nothing_seen(arms: int) -> Seen:
    return Seen([0] * arms, [0] * arms, [0.0] * arms, [0.0] * arms, [0] * arms, [0.0] * arms)


def orientation(design: Design) -> float:
    """What to multiply an outcome by, so that higher is better."""
    return -1.0 if design.lower_is_better else 1.0


def make_plan(design: Design, inputs: Inputs) -> Plan:
    priors = [
        (orientation(design) * prior.mean, prior.sd or design.sigma, prior.weight)
        if isinstance(prior, NormalPrior)
        else (prior.a, prior.b, 0)
        for prior in design.priors
    ]
    return Plan(
        arms=design.arms,
        size=design.size,
        horizon=design.horizon,
        burn_in=design.burn_in,
        block=design.block,
        normal=int(design.outcome == "normal"),
        sigma=float(design.sigma or 0),
        priors=np.array(priors, np.float64),
        last_stage=max(design.p_a.stages[-1][0], design.p_b.stages[-1][0]),
        favoured=_favoured(design.p_a, design.p_b),
        constants=np.array(inputs.constants, np.float64),
        values=inputs.values,
        actions=inputs.actions,
    )


def complement(chance: float) -> float:
    """1 - chance in decimal, so that the complement of 0.9 is 0.1 to the last digit."""
    return float(1 - Decimal(repr(chance)))


def _favoured(p_a: Schedule, p_b: Schedule) -> Floats:
    starts = sorted({start for start, _ in p_a.stages + p_b.stages})
    chances = np.empty((starts[-1] + 1, 3, 2))
    for start in starts:
        a, b = p_a.at(start), p_b.at(start)
        tied = float((Decimal(repr(a)) + 1 - Decimal(repr(b))) / 2)
        chances[start:] = (a, complement(a)), (complement(b), b), (tied, complement(tied))
    return chances.ravel()
