"""Hu and Zhang's biased coin, aimed at the forward-looking shares of a whole trial.

The target starts from the true means, so the rule can only be simulated. The definition is
inferred from Williamson and Villar (2020), and does not reproduce all their figures.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from policystore.designs import Design
from policystore.rules.favour import normalise
from policystore.rules.flgi import sampling_inputs
from policystore.rules.forward import WORK, place, sample_paths
from policystore.rules.indexing import PATHS
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    return replace(sampling_inputs(design, tables), work=WORK + design.arms)


def start(plan: Plan, means: Floats, sds: Floats, work: Floats, random: Stream) -> None:
    for arm in range(plan.arms):
        sd = plan.sigma if plan.sigma > 0 else sds[arm]
        place(plan, work, arm, means[arm], sd, int(plan.priors[arm, 2]))
    target = work[WORK:]  # a view: this function only runs compiled
    sample_paths(plan, work, random, int(plan.constants[PATHS]), plan.size, target)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    empty = False
    for arm in range(plan.arms):
        empty |= seen.allocated[arm] == 0
    for arm in range(plan.arms):
        if empty:
            out[arm] = 1.0 if seen.allocated[arm] == 0 else 0.0
        else:
            out[arm] = work[WORK + arm] ** 3 / seen.allocated[arm] ** 2
    normalise(plan, out)
    return 0
