"""Trying a design of the recursion without storing it, as a search does hundreds of times."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from policystore.allocation import build_rule
from policystore.designs import Design, TableSpec
from policystore.designs.final_tests import TWO_SIDED_PLAIN_TESTS
from policystore.evaluation.exact.binomials import beta_binomials, binomials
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
    """`value` is the table's, and `powers` and `successes` are by scenario."""

    value: float
    prior_successes: float
    powers: np.ndarray
    successes: np.ndarray
    null: NullCurve


def try_out(design: Design, options: Options, scenarios: Sequence[Rates]) -> Tried:
    """The design counts successes, and has proper priors and no look."""
    table = draft(cast(TableSpec, design.tables[0]))
    rule = build_rule(design, [cast(ActionTable, table)])
    distribution = distribution_of(design, stages(rule, stops_of(rule)))
    (layer,) = distribution.layers
    accepted = region(design, options, distribution, layer)
    alike = is_mirrored(table.spec) and options.test in TWO_SIDED_PLAIN_TESTS
    distinct = [tuple(sorted(rates)) if alike else rates for rates in scenarios]
    sums = {
        rates: sum_by_total(
            layer, accepted, *(binomials(distribution.size, rate) for rate in rates)
        )
        for rates in set(distinct)
    }
    by_total = np.array([sums[rates] for rates in distinct])
    totals = np.arange(distribution.size + 1)
    priors = (beta_binomials(distribution.size, prior) for prior in design.priors)
    return Tried(
        value=table.value,
        prior_successes=float((sum_by_total(layer, accepted, *priors) * totals).sum()),
        powers=by_total[:, 1].sum(axis=1),
        successes=(by_total.sum(axis=1) * totals).sum(axis=1),
        null=NullCurve.of(distribution, [accepted]),
    )
