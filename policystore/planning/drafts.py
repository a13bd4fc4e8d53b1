"""Trying a design of the recursion without storing it, as a search does hundreds of times."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from policystore.allocation import build_rule
from policystore.designs import Design, TableSpec
from policystore.evaluation.exact.binomials import binomials
from policystore.evaluation.exact.final_states import distribution_of, stages
from policystore.evaluation.exact.forward_pass import stops_of
from policystore.evaluation.exact.regions import region
from policystore.evaluation.exact.sums import sum_by_total
from policystore.evaluation.exact.type_i_error import NullCurve
from policystore.evaluation.options import Options
from policystore.shards import ActionTable
from policystore.solver.solve import draft
from policystore.solver.tiling import is_mirrored

Rates = tuple[float, ...]


class Tried(NamedTuple):
    """`value` is the table's, and the next two are by scenario."""

    value: float
    powers: np.ndarray
    successes: np.ndarray
    null: NullCurve


def try_out(design: Design, options: Options, scenarios: Sequence[Rates]) -> Tried:
    """The design counts successes, and has no look."""
    table = draft(cast(TableSpec, design.tables[0]))
    rule = build_rule(design, [cast(ActionTable, table)])
    distribution = distribution_of(design, stages(rule, stops_of(rule)))
    (layer,) = distribution.layers
    accepted = region(design, options, distribution, layer)
    alike = is_mirrored(table.spec) and options.test in ("fisher", "wald")
    distinct = [tuple(sorted(rates)) if alike else rates for rates in scenarios]
    sums = {
        rates: sum_by_total(
            layer, accepted, *(binomials(distribution.size, rate) for rate in rates)
        )
        for rates in set(distinct)
    }
    by_total = np.array([sums[rates] for rates in distinct])
    successes = (by_total.sum(axis=1) * np.arange(distribution.size + 1)).sum(axis=1)
    return Tried(
        table.value, by_total[:, 1].sum(axis=1), successes, NullCurve.of(distribution, [accepted])
    )
