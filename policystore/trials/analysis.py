"""A trial of this store as its analysis takes it, with the chances and timing that were logged."""

from collections import Counter
from collections.abc import Iterator

from policystore.analysis.history import History
from policystore.catalog import Catalog
from policystore.files.arms import arm_values
from policystore.files.cells import as_text
from policystore.files.outcomes import in_words, measurements
from policystore.files.summary import Reading, Value
from policystore.trials.state import Ledger
from policystore.trials.storage import TrialLog


def logged_history(catalog: Catalog, name: str) -> History:
    log = TrialLog(catalog)
    ledger = log.read(name)
    rule, records = log.rule(ledger), ledger.patients
    identifiers, logged = (
        [each.patient for each in records],
        [each.probabilities for each in records],
    )
    held = [look for look in ledger.looks if look.advice is not None]
    notes, recruiting = list(_notes(ledger)), ledger.status == "recruiting"
    history = (rule, ledger.history, identifiers, ledger.arms, notes, logged)
    return History(
        *history, ledger.seed, ledger.look, _reading(ledger), open=recruiting, logged_looks=held
    )


def _reading(ledger: Ledger) -> Reading:
    endpoint, outcomes = ledger.design.endpoint, [each.outcome for each in ledger.history]
    values = arm_values(ledger.arms, range(len(ledger.arms)), ledger.allocated)
    if endpoint.kind == "normal":
        values += measurements([each for each in outcomes if each is not None], endpoint)
    for outcome in (None,) if endpoint.kind == "normal" else (0, 1, None):
        if count := outcomes.count(outcome):
            values.append(Value("outcome", as_text(outcome), in_words(outcome, endpoint), count))
    control = f"{ledger.arms[0]}, as the trial was created"
    source, rows = f"the log of trial {ledger.name}", f"all {len(outcomes):,}"
    return Reading(source, {}, rows, values, control, "that of the log")


def _notes(ledger: Ledger) -> Iterator[str]:
    yield f"Trial {ledger.name} is {ledger.status}; its log has {ledger.head.events} events."
    counts = Counter(record.status for record in ledger.patients)
    if counts["withdrawn"] or counts["in_error"]:
        yield (
            f"Withdrawn: {counts['withdrawn']}, with any outcome that was recorded counted in the "
            f"arm allocated. Allocated in error: {counts['in_error']}, with none counted."
        )
