"""Answering requests from the store where it can, and working out the rest."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from policystore.catalog import Catalog
from policystore.designs import Design
from policystore.designs.families import ARM_LETTERS
from policystore.designs.scale import off_scale
from policystore.errors import InputError, PolicyStoreWarning
from policystore.evaluation.limits import check_room
from policystore.evaluation.options import Analysis, Delay, Simulation, whole_number
from policystore.evaluation.scenarios import Scenario
from policystore.export import new_file, write_csv
from policystore.results import log
from policystore.results.request import Request
from policystore.results.rows import Result, result_of
from policystore.rules import Rule, build_rule

MOST_PATIENTS_WRITTEN = 10_000_000

Designs = str | Design | Iterable[str | Design]


def evaluate(
    catalog: Catalog,
    designs: Designs,
    scenarios: Any,
    *,
    test: str | None = None,
    alpha: float = 0.05,
    estimator: str = "mle",
    critical: float | None = None,
    among: str = "all",
    by_patient: bool = False,
    delay: str | int | None = None,
) -> list[Result]:
    """Exact results, for each design in each scenario. Missing tables are solved first."""
    if Delay.read(delay):
        raise InputError(
            "evaluate is exact and cannot take a delay; "
            "type simulate in place of evaluate, with the same options"
        )
    analysis = Analysis(test, alpha, estimator, critical, among)
    requests = [
        Request.of(design, scenarios, None, analysis, None, by_patient)
        for design, scenarios in _paired(catalog, designs, scenarios)
    ]
    return [result for request in requests for result in run(catalog, request)]


def simulate(
    catalog: Catalog,
    designs: Designs,
    scenarios: Any,
    *,
    sd: Any = None,
    reps: int = 10_000,
    seed: int | None = None,
    delay: str | int | None = None,
    drift: float = 0.0,
    test: str | None = None,
    alpha: float = 0.05,
    estimator: str = "mle",
    critical: float | None = None,
    among: str = "all",
    by_patient: bool = False,
) -> list[Result]:
    """Simulated results. With no seed, a stored run serves, or else one seed is chosen for all."""
    analysis = Analysis(test, alpha, estimator, critical, among)
    simulation = Simulation(reps, seed, delay, drift)
    requests = [
        Request.of(design, scenarios, sd, analysis, simulation, by_patient)
        for design, scenarios in _paired(catalog, designs, scenarios)
    ]
    chosen = Simulation().seeded().seed
    return [result for request in requests for result in run(catalog, request, chosen)]


def _paired(catalog: Catalog, designs: Designs, scenarios: Any) -> list[tuple[Design, Any]]:
    given = [designs] if isinstance(designs, str | Design) else list(designs)
    if not given:
        raise InputError("no design was given; give one such as crdp:T=75")
    if isinstance(scenarios, Iterator):
        scenarios = list(scenarios)  # every design reads them
    return [(catalog.design(each), scenarios) for each in given]


def run(catalog: Catalog, request: Request, spare_seed: int | None = None) -> list[Result]:
    """A result for each scenario. `spare_seed` is for new runs of a request that has no seed."""
    _warn_of_scale(request)
    (ids,) = log.find(catalog, [request])
    rows = log.fetch(catalog, ids.values())
    results = {each: result_of(rows[id], request.by_patient, True) for each, id in ids.items()}
    remaining = replace(request, scenarios=tuple(s for s in request.scenarios if s not in ids))
    if remaining.simulation and remaining.seed is None:
        seeded = replace(remaining.simulation, seed=spare_seed).seeded()
        remaining = replace(remaining, simulation=seeded)
    if remaining.scenarios:
        results.update(_work_out(catalog, remaining))
    return [results[scenario] for scenario in request.scenarios]


def _warn_of_scale(request: Request) -> None:
    design = request.design
    astray = (
        (mean, prior)
        for scenario in request.scenarios
        for arm, mean, prior in off_scale(design, scenario.means)
        if scenario.sds and abs(mean - prior) > scenario.sds[arm]  # or else the noise hides it
    )
    if "prior" in design.family.keys and (found := next(astray, None)):
        warnings.warn(
            f"the mean {found[0]:g} is far from the prior mean {found[1]:g} of {design}, which may "
            "starve an arm; give a prior on the scale of the outcomes",
            PolicyStoreWarning,
            stacklevel=3,
        )


def _work_out(catalog: Catalog, request: Request) -> Iterator[tuple[Scenario, Result]]:
    from policystore.evaluation.exact import evaluate_rule
    from policystore.evaluation.simulation import simulate_rule

    if request.simulation is None:
        check_room(request.design)  # before a solve that may be long
    rule, table_hash = _rule(catalog, request.design)
    asked = (rule, request.scenarios, request.analysis)
    options: dict[str, Any] = {"by_patient": request.by_patient, "progress": catalog.progress}
    if request.simulation is None:
        answers = evaluate_rule(*asked, **options)
    else:
        answers = simulate_rule(*asked, request.simulation, **options)
    questions = request.questions()
    for scenario, found in answers:
        row = log.add(catalog, request, table_hash, scenario, questions[scenario], found)
        yield scenario, result_of(row, request.by_patient, cached=False)


def _rule(catalog: Catalog, design: Design) -> tuple[Rule, str | None]:
    rows = catalog.tables(design)
    rule = build_rule(design, [catalog.open(row) for row in rows])
    return rule, log.joint_hash(row.hash for row in rows)


def write_trials(
    catalog: Catalog,
    results: Sequence[Result],
    path: str | os.PathLike[str],
    *,
    trials: int = 1,
    force: bool = False,
) -> None:
    """Write as CSV, a row a patient, the first `trials` trials behind each simulated result."""
    if not results or any(result.method != "simulation" for result in results):
        raise InputError("only simulated results have single trials; use simulate")
    designs = [catalog.design(result.design) for result in results]
    trials = whole_number(trials, "the number of trials", 1, min(r.reps or 1 for r in results))
    if trials * sum(design.size for design in designs) > MOST_PATIENTS_WRITTEN:
        raise InputError(f"that is over {MOST_PATIENTS_WRITTEN:,} rows; write fewer trials")
    chances = [f"p{letter}" for letter in ARM_LETTERS[: max(design.arms for design in designs)]]
    columns = ["design", "scenario", "seed", "trial", "patient", "arm", "outcome", "known_at"]
    rows = (row for result in results for row in _patient_rows(catalog, result, trials))
    with new_file(path, overwrite=force) as scratch, scratch.open("w", encoding="utf-8") as file:
        write_csv(file, columns + chances, rows)


def _patient_rows(catalog: Catalog, result: Result, trials: int) -> Iterator[dict[str, Any]]:
    from policystore.evaluation.runs import trial_histories

    rule, _ = _rule(catalog, catalog.design(result.design))
    scenario = Scenario(tuple(result.scenario), tuple(result.sd) if result.sd else None)
    simulation = Simulation(trials, result.seed, result.delay, result.drift)
    shared = {"design": result.design, "scenario": result.scenario, "seed": result.seed}
    for trial, history in enumerate(trial_histories(rule, scenario, simulation), start=1):
        for number, (patient, chances) in enumerate(history, start=1):
            yield shared | {
                "trial": trial,
                "patient": number,
                "arm": ARM_LETTERS[patient.arm],
                "outcome": patient.outcome if result.sd else int(patient.outcome or 0),
                "known_at": patient.known_at,
                **{f"p{arm}": chance for arm, chance in zip(ARM_LETTERS, chances, strict=False)},
            }
