"""A trial of this store as its analysis takes it, with the chances and timing that were logged."""

from collections import Counter
from collections.abc import Iterator

from policystore.allocation import Rule
from policystore.analysis.forecast import TrialSoFar
from policystore.analysis.history import History
from policystore.catalog import Catalog
from policystore.files.arms import arm_values
from policystore.files.cells import as_text
from policystore.files.outcome_codes import in_words, measurements
from policystore.files.summary import Reading, Value
from policystore.trials.access_log import note_access
from policystore.trials.protocol import outcome_words
from policystore.trials.revisions import held_looks, revised_looks, revisions
from policystore.trials.state import TrialState
from policystore.trials.storage import TrialLog


def logged_history(catalog: Catalog, name: str) -> History:
    log = TrialLog(catalog)
    note_access(catalog, name, "analyse")
    ledger = log.read(name)
    return history_of(ledger, log.rule(ledger))


def so_far(ledger: TrialState) -> TrialSoFar:
    awaited = [case.status == "pending" for case in ledger.cases if ledger.has_place(case)]
    return TrialSoFar(ledger.history(), awaited, len(held_looks(ledger)), ledger.ended is not None)


def history_of(ledger: TrialState, rule: Rule) -> History:
    records = [case.record() for case in ledger.cases if ledger.has_place(case)]
    return History(
        rule,
        ledger.history(),
        [each.patient for each in records],
        ledger.arms,
        notes=list(_notes(ledger)),
        logged=[each.probabilities for each in records],
        seed=ledger.seed,
        reading=_reading(ledger),
        open=ledger.has_places,
        logged_looks=held_looks(ledger),
        revisions=revisions(ledger),
        revised_looks=revised_looks(ledger),
        replaced=[
            case.patient
            for case in ledger.cases
            if not ledger.has_place(case) or case.sequence in ledger.returned
        ],
        unblinded=[case.patient for case in ledger.cases if case.breaks],
        rehearsal=ledger.rehearsal,
    )


def _reading(ledger: TrialState) -> Reading:
    endpoint, outcomes = ledger.design.endpoint, [each.outcome for each in ledger.history()]
    values = arm_values(ledger.arms, range(len(ledger.arms)), ledger.allocated)
    words = ledger.protocol and outcome_words(ledger.protocol, ledger.design)
    if endpoint.kind == "normal":
        values += measurements([each for each in outcomes if each is not None], endpoint)
    for outcome in (None,) if endpoint.kind == "normal" else (0, 1, None):
        if count := outcomes.count(outcome):
            shown = words[outcome] if words and outcome is not None else as_text(outcome)
            values.append(Value("outcome", shown, in_words(outcome, endpoint), count))
    control = f"{ledger.arms[0]}, as the trial was created"
    source, rows = f"the log of trial {ledger.name}", f"all {len(outcomes):,}"
    return Reading(source, {}, rows, values, control, "that of the log")


def _notes(ledger: TrialState) -> Iterator[str]:
    if ledger.rehearsal:
        yield "This trial is a REHEARSAL: its data are for practice."
    yield f"Trial {ledger.name} is {ledger.status}; its log has {ledger.head.events} events."
    counts = Counter(record.status for record in ledger.patients)
    if unverified := [case.patient for case in ledger.cases if case.first]:
        yield f"Entries that are not verified, and so are not used: {', '.join(unverified)}."
    if counts["withdrawn"] or counts["in_error"]:
        yield (
            f"Withdrawn: {counts['withdrawn']}, with any outcome that was recorded counted in the "
            f"arm allocated. Allocated in error: {counts['in_error']}, with none counted."
        )
