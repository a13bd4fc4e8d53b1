"""Analysing a trial that was run in this store, or one from a file."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence

from policystore.analysis.findings import Findings
from policystore.analysis.history import History
from policystore.analysis.trial import analyse
from policystore.catalog import Catalog
from policystore.designs import Design
from policystore.errors import InputError, PolicyStoreWarning
from policystore.evaluation.options import Analysis, Simulation, whole_number
from policystore.reports.datafile import patient_rows, read_patients
from policystore.rules import build_rule
from policystore.trials.ledger import Ledger
from policystore.trials.log import TrialLog

MOST_RESAMPLES = 1_000_000


def analyse_file(
    catalog: Catalog,
    design: str,
    path: str | os.PathLike[str],
    *,
    arms: Sequence[str] | str | None = None,
    delay: str | int | None = None,
    alpha: float = 0.05,
    reps: int = 10_000,
    seed: int = 1,
    patient_column: str | None = None,
    arm_column: str | None = None,
    outcome_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Findings:
    """Analyse the patients of a CSV or xlsx file, in order of allocation, under their design."""
    parsed = catalog.design(design)
    alpha, simulation = _checked(parsed, alpha, reps, seed)
    named = {"patient": patient_column, "arm": arm_column, "outcome": outcome_column}
    data = read_patients(patient_rows(path, named, sheet, encoding), parsed, arms, delay)
    rule = build_rule(parsed, catalog.opened(parsed))
    history = History(rule, data.patients, data.identifiers, data.arms)
    findings = analyse(history, alpha, simulation, data.notes, catalog.progress)
    if findings.flags:
        first = findings.flags[0]
        problem = f"could not have produced these data: patient {first.patient} {first.problem}"
        warnings.warn(f"{parsed} {problem}", PolicyStoreWarning, stacklevel=2)
    elif history.surprise is not None:
        problem = "is very unlikely to have made these allocations; see the notes"
        warnings.warn(f"{parsed} {problem}", PolicyStoreWarning, stacklevel=2)
    return findings


def analyse_trial(
    catalog: Catalog, name: str, *, alpha: float = 0.05, reps: int = 10_000, seed: int = 1
) -> Findings:
    """Analyse a trial of this store, with the chances and the timing that its log holds."""
    log = TrialLog(catalog)
    ledger = log.read(name)
    alpha, simulation = _checked(ledger.design, alpha, reps, seed)
    records = ledger.patients
    history = History(
        log.rule(ledger),
        ledger.history,
        [record.patient for record in records],
        ledger.arms,
        logged=[record.probabilities for record in records],
        seed=ledger.seed,
        look=ledger.look,
    )
    return analyse(history, alpha, simulation, list(_on_trial(ledger)), catalog.progress)


def _checked(design: Design, alpha: float, reps: int, seed: int) -> tuple[float, Simulation]:
    alpha = Analysis(alpha=alpha).checked(design).alpha
    reps = whole_number(reps, "reps", 1, MOST_RESAMPLES)
    if (reps + 1) * alpha < 2:
        raise InputError(
            f"{reps:,} reruns cannot reach the tails of an interval at alpha {alpha:g}; "
            f"give --reps {2 / alpha:.0f} or more, or raise alpha"
        )
    return alpha, Simulation(reps, seed).checked(design).seeded()


def _on_trial(ledger: Ledger) -> Iterator[str]:
    yield f"Trial {ledger.name} is {ledger.status}; its log has {ledger.head.events} events."
    counts = Counter(record.status for record in ledger.patients)
    if counts["withdrawn"] or counts["in_error"]:
        yield (
            f"Withdrawn: {counts['withdrawn']}, with any outcome that was recorded counted in the "
            f"arm allocated. Allocated in error: {counts['in_error']}, with none counted."
        )
