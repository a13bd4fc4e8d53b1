"""The forward-looking Gittins index rule of Villar, Wason and Bowden (2015).

Each patient of a block is randomised with the shares that the arms would get if the block followed
the Gittins index. For normal outcomes it is as in Williamson and Villar (2020).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from policystore.designs import Design
from policystore.rules.favour import highest
from policystore.rules.forward import (
    WORK,
    first_patient,
    place,
    sample_paths,
    sum_paths,
    summing_work,
)
from policystore.rules.indexing import PATHS, index_inputs, standing
from policystore.rules.plan import Floats, Inputs, Plan, Seen, Stream

_PUBLISHED_PATHS = 100
_LONGEST_SUMMED = 40  # in a longer block, summing the paths costs far more than sampling them


def prepare(design: Design, tables: Sequence[Any]) -> Inputs:
    summable = design.outcome == "binary" and design.arms == 2 and design.block <= _LONGEST_SUMMED
    if design.block == 1:
        return replace(index_inputs(design, tables), work=WORK)
    if summable and design.option("paths") == "auto":
        return replace(index_inputs(design, tables), work=summing_work(design.block))
    return sampling_inputs(design, tables)


def sampling_inputs(design: Design, tables: Sequence[Any]) -> Inputs:
    """The inputs of a rule that draws its paths."""
    inputs, paths = index_inputs(design, tables), design.option("paths")
    constants = list(inputs.constants)
    constants[PATHS] = _PUBLISHED_PATHS if paths == "auto" else paths
    return replace(inputs, constants=constants, work=WORK, draws=True)


def allocate(plan: Plan, seen: Seen, work: Floats, random: Stream, out: Floats) -> int:
    for arm in range(plan.arms):
        level, spread, count = standing(plan, seen, arm)
        place(plan, work, arm, level, spread, count)
    patients, paths = min(plan.block, plan.size - sum(seen.allocated)), int(plan.constants[PATHS])
    if patients == 1:
        first_patient(plan, work, out)
    elif paths:
        sample_paths(plan, work, random, paths, patients, out)
    else:
        sum_paths(plan, work, patients, out)
    return highest(plan, out, 1e-12)
