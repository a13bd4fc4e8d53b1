"""Everything that a report says of one design: stored results, and what only its figures need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from policystore import results
from policystore.analysis.normality import Normality, normality
from policystore.analysis.policy_map import policy_map
from policystore.catalog import Catalog, StoredTable
from policystore.designs import Design
from policystore.errors import InputError
from policystore.evaluation.estimators import estimate
from policystore.evaluation.law import FinalLaw, final_law
from policystore.evaluation.measures import analyse
from policystore.evaluation.null import NullCurve
from policystore.evaluation.options import ORDERED_ESTIMATORS, Analysis, Delay, Simulation
from policystore.evaluation.runs import simulate_trials
from policystore.evaluation.scenarios import Scenario
from policystore.evaluation.summaries import Distribution
from policystore.reports.brief import Brief
from policystore.results import Result
from policystore.rules import Rule, build_rule

_MAP_CELLS = 41


class Curve(NamedTuple):
    """NaN stands for an undefined value, and 0 for the standard error of an exact one."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, x: Sequence[float], found: Sequence[Result], measure: str) -> "Curve":
        y = [each.measures.get(measure) for each in found]
        errors = [(each.standard_errors or {}).get(measure) or 0 for each in found]
        return cls(np.array(x, float), np.array(y, float), np.array(errors))


class Map(NamedTuple):
    """The chance of the varied arm, by [its observed mean, the control's]."""

    patients: tuple[int, int]  # on the control, and on that arm
    control: np.ndarray
    varied: np.ndarray
    chances: np.ndarray


@dataclass(frozen=True)
class Evidence:
    design: Design
    label: str
    tables: list[StoredTable]
    found: dict[Scenario, Result]  # in the given scenarios and along the sweep
    main: Result  # with the chance of each arm by patient
    critical: float | None
    null: Curve
    worst_null: tuple[float, float, float]  # the type I error, its standard error, and where
    delayed: list[Result]
    delayed_null: list[Result]
    estimates: list[Distribution]  # by arm, in the main scenario
    maps: list[list[Map]]  # by [split of the patients, step]; none if the rule has no policy
    normality: Normality | None


def gather(catalog: Catalog, brief: Brief, design: Design) -> Evidence:
    simulation, analysis = brief.simulation_of(design), brief.analysis

    def run(scenarios: list[Scenario], by_patient: bool = False) -> list[Result]:
        request = results.Request.of(design, scenarios, None, analysis, simulation, by_patient)
        return results.run(catalog, request)

    if analysis.test == "z":
        # A protocol has one critical value. Setting it afresh at each null would hide its error.
        (calibrated,) = run([brief.main.null])
        analysis = replace(analysis, critical=calibrated.measures["critical_value"])
    (main,) = run([brief.main], by_patient=True)
    scenarios = list(dict.fromkeys([*brief.scenarios, *brief.sweep]))
    found = dict(zip(scenarios, run(scenarios), strict=True))
    tables = catalog.tables(design)
    rule = build_rule(design, [catalog.open(row) for row in tables])
    law = None if simulation else final_law(rule, catalog.progress)
    if law is None or analysis.test == "z":
        null = Curve.of([each.means[0] for each in brief.nulls], run(brief.nulls), "reject")
        at = null.y.argmax()
        worst = float(null.y[at]), float(null.error[at]), float(null.x[at])
    else:
        rejects = analyse(design, law.trials, analysis, law).columns["reject"]
        null, worst = _exact_null(NullCurve.of(law, rejects))
    delayed = [_delayed(catalog, brief, design, analysis, delay) for delay in brief.delays]
    return Evidence(
        design=design,
        label=brief.label(design),
        tables=tables,
        found=found,
        main=main,
        critical=analysis.critical,
        null=null,
        worst_null=worst,
        delayed=[pair[0] for pair in delayed],
        delayed_null=[pair[-1] for pair in delayed],
        estimates=_estimates(brief, rule, law),
        maps=_maps(brief, rule),
        normality=_normality(design, law, brief.main),
    )


def _exact_null(curve: NullCurve) -> tuple[Curve, tuple[float, float, float]]:
    rates, (error, rate) = np.linspace(0, 1, 201), curve.worst()
    return Curve(rates, curve.at(rates), np.zeros(len(rates))), (error, 0.0, round(rate, 2))


def delayed_test(analysis: Analysis) -> str:
    """The exact test is for immediate outcomes alone."""
    return "fisher" if analysis.test == "exact" else str(analysis.test)


def _delayed(
    catalog: Catalog, brief: Brief, design: Design, analysis: Analysis, delay: Delay
) -> list[Result]:
    analysis = replace(analysis, test=delayed_test(analysis))
    simulation: Simulation = replace(brief.simulation, delay=delay)
    scenarios = [brief.main, brief.main.null]
    return results.run(catalog, results.Request.of(design, scenarios, None, analysis, simulation))


def _estimates(brief: Brief, rule: Rule, law: FinalLaw | None) -> list[Distribution]:
    design, estimator = rule.design, brief.analysis.estimator
    if law is not None:
        values, weights = estimate(design, law.trials, estimator), law.chances(brief.main.means)
        return [Distribution.of(arm, weights) for arm in values]
    batches = simulate_trials(rule, brief.main, brief.simulation, estimator in ORDERED_ESTIMATORS)
    values = np.hstack([estimate(design, trials, estimator) for trials in batches])
    return [Distribution.of(arm) for arm in values]


def _normality(design: Design, law: FinalLaw | None, scenario: Scenario) -> Normality | None:
    try:
        return None if law is None else normality(design, law, scenario.means)
    except InputError:  # an arm has no spread, or no patients
        return None


def _maps(brief: Brief, rule: Rule) -> list[list[Map]]:
    """With the patients split evenly, and with the control left behind."""
    if rule.simulation_only or rule.design.name == "fixed" or not brief.steps:
        return []
    return [[_map(brief, rule, step, lag) for step in brief.steps] for lag in (1, 3)]


def _map(brief: Brief, rule: Rule, step: int, lag: int) -> Map:
    arms, arm, main = rule.design.arms, brief.arm, brief.main
    patients = (step + np.arange(arms)) // arms
    patients[0] = max(patients[0] // lag, 1 if brief.binary else 2)
    patients[arm] += step - patients.sum()
    sds = np.array(main.sds or np.zeros(arms))
    if brief.binary:
        control, varied = (_rates(patients[each]) for each in (0, arm))
    else:
        middle = (main.means[0] + main.means[arm]) / 2
        reach = abs(main.means[arm] - middle) + sds.max()
        control = varied = np.linspace(middle - reach, middle + reach, _MAP_CELLS)
    means = np.tile(main.means, (len(varied), len(control), 1))
    means[:, :, 0], means[:, :, arm] = control, varied[:, np.newaxis]
    chances = policy_map(rule, patients, means.reshape(-1, arms), sds, brief.simulation.seed or 0)
    sizes = int(patients[0]), int(patients[arm])
    return Map(sizes, control, varied, chances[:, arm].reshape(means.shape[:2]))


def _rates(patients: int) -> np.ndarray:
    return np.linspace(0, patients, min(patients + 1, 2 * _MAP_CELLS)).round() / patients
