"""A trial of this store as its analysis takes it, with the chances and timing that were logged."""

from collections import Counter
from collections.abc import Iterator

from policystore.analysis.history import History
from policystore.catalog import Catalog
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
    notes = list(_notes(ledger))
    return History(
        rule, ledger.history, identifiers, ledger.arms, notes, logged, ledger.seed, ledger.look
    )


def _notes(ledger: Ledger) -> Iterator[str]:
    yield f"Trial {ledger.name} is {ledger.status}; its log has {ledger.head.events} events."
    counts = Counter(record.status for record in ledger.patients)
    if counts["withdrawn"] or counts["in_error"]:
        yield (
            f"Withdrawn: {counts['withdrawn']}, with any outcome that was recorded counted in the "
            f"arm allocated. Allocated in error: {counts['in_error']}, with none counted."
        )
