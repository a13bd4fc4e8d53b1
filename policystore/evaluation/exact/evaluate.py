"""Exact evaluation: every final state, weighted by its chance in each scenario."""

from collections.abc import Iterator

import numpy as np

from policystore.allocation import Rule
from policystore.compiler import in_order
from policystore.evaluation import measures
from policystore.evaluation.exact.final_states import FinalLaw, chances_by_patient, final_law
from policystore.evaluation.exact.type_i_error import NullCurve
from policystore.evaluation.limits import check_exact
from policystore.evaluation.measures import Analysed, Performance, Tally, Truth
from policystore.evaluation.moments import UNDEFINED, Distribution, Estimate
from policystore.evaluation.options import Analysis
from policystore.evaluation.scenarios import Scenario, Scenarios, read_scenarios
from policystore.progress import Progress, silent

# States this much less likely than the likeliest are skipped. Even all of them together (there are
# fewer than 4e7) move no measure of a rate or a share by 1e-14.
_NEGLIGIBLE = 1e-22
_TABLE_BYTES = 400_000_000  # for the binomial tables of the scenarios that share a pass


def evaluate_rule(
    rule: Rule,
    scenarios: Scenarios,
    analysis: Analysis | None = None,
    *,
    by_patient: bool = False,
    progress: Progress = silent,
) -> Iterator[tuple[Scenario, Performance]]:
    """Each scenario's performance, as it is finished."""
    design = rule.design
    analysis = check_exact(design, analysis or Analysis())
    checked = read_scenarios(design, scenarios)
    law = final_law(rule, progress)
    analysed = measures.analyse(design, law.trials, analysis, law)
    supports = [np.unique(each, return_inverse=True) for each in analysed.estimates]
    worst = _worst_null(law, analysed, analysis)

    def one(scenario: Scenario) -> dict[str, Estimate]:
        truth = Truth(design, scenario.means, _critical(law, analysed, analysis, scenario))
        weights = law.chances(scenario.means)
        places = _worth_counting(weights * analysed.counted)
        estimates = [_distribution(*support, weights, places) for support in supports]
        tally = Tally(measures.moments_of(truth, analysed, weights, places), estimates)
        return dict(measures.each_measure(truth, tally)) | worst

    courses = _by_patient(rule, checked)
    for done, found in enumerate(in_order(one, checked)):
        progress(f"scenarios of {design}", done + 1, len(checked))
        yield (
            checked[done],
            measures.performance(found, True, next(courses) if by_patient else None),
        )


def _worst_null(law: FinalLaw, analysed: Analysed, analysis: Analysis) -> dict[str, Estimate]:
    if analysed.z is not None or analysis.among != "all":
        return {}
    error, rate = NullCurve.of(law, analysed.rejects).worst()
    return {"type_i_error_max": Estimate(error, 0.0), "type_i_error_rate": Estimate(rate, 0.0)}


def _worth_counting(weights: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())
    if len(places):  # the likeliest goes first, as the origin of the moments
        likeliest = int(np.searchsorted(places, weights.argmax()))
        places[[0, likeliest]] = places[[likeliest, 0]]
    return places


def _distribution(
    values: np.ndarray, index: np.ndarray, weights: np.ndarray, places: np.ndarray
) -> Distribution:
    sums = np.bincount(index.take(places), weights.take(places), len(values))
    defined = ~np.isnan(values)
    return Distribution(values[defined], sums[defined])


def _critical(
    law: FinalLaw, analysed: Analysed, analysis: Analysis, scenario: Scenario
) -> Estimate:
    if analysed.z is None:
        return UNDEFINED
    if analysis.critical is not None:
        return Estimate(analysis.critical, 0.0)
    null = Distribution.of(analysed.z[0], law.chances(scenario.null.means))
    return Estimate(null.quantile(1 - analysis.alpha).value, 0.0)


def _by_patient(rule: Rule, scenarios: list[Scenario]) -> Iterator[np.ndarray]:
    together = max(_TABLE_BYTES // (16 * (rule.design.size + 1) ** 2), 1)
    for first in range(0, len(scenarios), together):
        rates = [scenario.means for scenario in scenarios[first : first + together]]
        yield from chances_by_patient(rule, rates)
