"""Outcomes from a file, for a live trial. Any doubt of what the file means refuses it whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from policystore.errors import ConflictError, InputError
from policystore.files import coding, order
from policystore.files.outcome_codes import Codes, read_outcomes
from policystore.files.patient_file import PatientFile, PatientRows
from policystore.files.rows import DataRow, listed
from policystore.files.summary import Reading
from policystore.trials.hash_chain import Step
from policystore.trials.next_events.outcomes import KINDS, recording, verifying
from policystore.trials.patient import Entry
from policystore.trials.protocol import contradicts_codes
from policystore.trials.state import TrialState

MOST_IMPORTED = 100_000


@dataclass(frozen=True)
class Change:
    """A patient's outcome in the trial before an import, and in the file."""

    patient: str
    row: int
    old: float | None
    new: float | None


@dataclass(frozen=True)
class Imported:
    """How many rows of a file did each thing. After a dry run, how many would have.

    `changes` has the outcomes that are recorded or changed. Those in `cleared` are blank in the
    file but stay in the trial, and those in `voided` are of patients who take none.

    Where outcomes are verified, each of `changes` is an entry. Those of the patients in `verified`
    were second entries that agreed, and in `mismatched` ones that did not; those in `unverified`
    await another person. A dry run lists none of them, or it would give first entries away.
    """

    recorded: int
    changed: int
    unchanged: int
    blank: int
    dry_run: bool
    changes: list[Change] = field(default_factory=list, compare=False)
    cleared: list[Change] = field(default_factory=list, compare=False)
    voided: list[Change] = field(default_factory=list, compare=False)
    reading: Reading | None = field(default=None, compare=False)
    verified: list[str] = field(default_factory=list)
    mismatched: list[str] = field(default_factory=list)
    unverified: list[str] = field(default_factory=list)


class _ImportedRow(NamedTuple):
    row: DataRow
    patient: str
    outcome: float | None


@dataclass(frozen=True)
class OutcomeFile:
    """A file that has been read, and found free of doubts."""

    name: str  # for the log
    entries: list[_ImportedRow]
    reading: Reading
    cautions: list[str]

    @classmethod
    def read(
        cls, file: PatientFile, ledger: TrialState, codes: Codes, control: str | None
    ) -> "OutcomeFile":
        """The trial has its own control and order, so any that the user gives must agree."""
        if control is not None and coding.value_key(control) != coding.value_key(ledger.arms[0]):
            raise InputError(
                f"the control of trial {ledger.name} is {ledger.arms[0]}, not {control!r:.40}; "
                "check that the file is for this trial"
            )
        found = file.read((), MOST_IMPORTED, western=True)
        known = [case.outcome for case in ledger.cases if case.outcome is not None]
        codes = _with_words(codes, ledger, found.rows)
        outcomes = read_outcomes(found.table, found.rows, ledger.design.endpoint, codes, known)
        if doubts := outcomes.doubts + found.doubts:
            real = ", and if it is real, enter it first with `trial record`"
            stray = ledger.design.outcome == "normal" and outcomes.doubts
            raise InputError(f"nothing was imported, as {doubts[0]}{real if stray else ''}")
        entries = list(_entries(found.rows, outcomes.by_row))
        _check_order(found, ledger)
        source, first = found.table.source, f"{ledger.arms[0]}, as the trial was created"
        reading = Reading(
            source, found.columns, found.chosen, outcomes.values, first, "that of the trial's log"
        )
        name = "".join(filter(str.isprintable, Path(source).name))
        return cls(
            name or "a table",
            entries,
            reading,
            outcomes.cautions + _lookalikes(entries, ledger) + _behind(entries, ledger),
        )

    def compare(self, ledger: TrialState, dry_run: bool) -> Imported:
        """What the file would do to the trial as it stands. `changes` are in order of allocation,
        so that the way a file is sorted cannot sway the look."""
        given, blank, repeats = dict[int, Change](), dict[int, Change](), 0
        for row, patient, outcome in self.entries:
            if (case := ledger.find(patient)) is None:
                if outcome is not None:
                    raise _unknown(ledger, row, patient)
                continue
            if outcome is not None and coding.patient_key(case.patient) != coding.patient_key(
                patient
            ):
                raise row.error(f"{patient!r} was renamed {case.patient!r}; write it so")
            repeats += outcome is not None and case.sequence in given
            change = Change(case.patient, row.line, case.outcome, outcome)
            (blank if outcome is None else given).setdefault(case.sequence, change)
        differing = [(ledger.cases[at - 1], given[at]) for at in sorted(given)]
        differing = [(case, each) for case, each in differing if each.old != each.new]
        changes = [each for case, each in differing if case.flag != "in_error"]
        recorded = sum(each.old is None for each in changes)
        return Imported(
            recorded=recorded,
            changed=len(changes) - recorded,
            unchanged=len(given) - len(differing) + repeats,
            blank=sum(each.outcome is None for each in self.entries),
            dry_run=dry_run,
            changes=changes,
            cleared=[
                blank[at]
                for at in sorted(blank.keys() - given)
                if ledger.cases[at - 1].in_use is not None
            ],
            voided=[each for case, each in differing if case.flag == "in_error"],
            reading=self.reading,
        )

    def steps(
        self, ledger: TrialState, changes: Sequence[Change], reason: str | None, actor: str
    ) -> Iterator[Step | None]:
        """Each change's step, which must be applied before the next is asked for."""
        for change in changes:
            try:
                case, entry = (
                    ledger.case(change.patient),
                    Entry(change.new, actor, self.name, reason),
                )
                first = case.first
                second = first and first.value not in KINDS and first.independent_of(entry)
                yield (verifying if second else recording)(ledger, case, entry)
            except ConflictError as error:
                changed = [each for each in changes if each.old is not None]
                words = ", ".join(f"{c.patient!r} from {c.old} to {c.new}" for c in changed[:10])
                more = f" and {len(changed) - 10} more" * (len(changed) > 10)
                listing = f" (the file changes {words}{more})" * (change.old is not None)
                source = self.reading.source
                raise InputError(f"{source}, row {change.row}: {error}{listing}") from None


def with_verdicts(done: Imported, ledger: TrialState) -> Imported:
    """Add what became of each entry, once all have been made."""
    cases = [ledger.case(each.patient) for each in done.changes if ledger.verifies]
    verified, mismatched, unverified = (
        [case.patient for case in cases if case.verification == verdict]
        for verdict in (None, "mismatch", "awaited")
    )
    return replace(done, verified=verified, mismatched=mismatched, unverified=unverified)


def warnings_of(done: Imported) -> Iterator[str]:
    if done.mismatched:
        yield (
            f"the file does not agree with the first entry for {listed(done.mismatched)}, so "
            "neither is used; check both against the source, and mend the wrong one"
        )
    if done.unverified:
        yield (
            f"the outcome of {listed(done.unverified)} is not used until another person enters it "
            "by hand, with `trial verify` or in the pages"
        )
    if done.cleared:
        yield (
            f"the file has no outcome for {listed(each.patient for each in done.cleared)}, but the "
            "trial has, and keeps it; if it was cleared on purpose, take it back with "
            "`trial record NAME PATIENT pending --reason ...`"
        )
    if done.voided:
        yield (
            f"the outcome of {listed(each.patient for each in done.voided)} is left out, as the "
            "allocation was voided"
        )


def _with_words(codes: Codes, ledger: TrialState, rows: Sequence[DataRow]) -> Codes:
    """A file in the protocol's words needs no options. Any other is read by its own headings."""
    protocol = ledger.protocol
    if protocol is None or protocol.success is None or codes.name_outcomes:
        return codes
    words = {coding.value_key(protocol.success): True, coding.value_key(protocol.failure): False}
    used = any(coding.value_key(cell) in words for cell in {row.cells["outcome"] for row in rows})
    if used or contradicts_codes(protocol, ledger.design):
        return Codes({**coding.VERDICTS, **words, **codes.verdicts})
    return codes


def _entries(rows: Sequence[DataRow], outcomes: Sequence[float | None]) -> Iterator[_ImportedRow]:
    """Two rows for one patient must agree. A row with no outcome need not name anyone."""
    first: dict[str, _ImportedRow] = {}
    for row, outcome in zip(rows, outcomes, strict=True):
        if outcome is None:
            yield _ImportedRow(row, coding.unshielded(row.cells["patient"]), None)
            continue
        entry = _ImportedRow(row, coding.row_patient(row), outcome)
        earlier = first.setdefault(coding.patient_key(entry.patient), entry)
        if earlier.outcome != outcome:
            raise row.error(
                f"{entry.patient!r} has another outcome in row {earlier.row.line}; keep one"
            )
        yield entry


def _unknown(ledger: TrialState, row: DataRow, patient: str) -> InputError:
    hint = "check the identifier, with any leading zeros"
    if alike := ledger.lookalikes.of(patient):
        hint = f"if that is {listed(alike)}, write it so"
    return row.error(f"trial {ledger.name} has no patient {patient!r}; {hint}")


def _check_order(found: PatientRows, ledger: TrialState) -> None:
    if (key := found.order_key) is None:
        return
    cases = {row.line: ledger.find(coding.unshielded(row.cells["patient"])) for row in found.rows}
    places = {line: case.sequence for line, case in cases.items() if case}
    rows = sorted((row for row in found.rows if row.line in places), key=lambda r: places[r.line])
    heading = found.table.headings[key]
    for early, late in pairwise(order.in_order(rows, key, heading)[0] if rows else ()):
        if places[early.line] > places[late.line]:
            raise early.error(
                f"{heading} puts {early.cells['patient']!r} before {late.cells['patient']!r}, but "
                "the trial allocated them the other way round; check the identifiers"
            )


def _behind(entries: Sequence[_ImportedRow], ledger: TrialState) -> list[str]:
    cases = (
        (ledger.find(each.patient), each.outcome) for each in entries if each.outcome is not None
    )
    stale = [
        case.patient for case, outcome in cases if case and case.first and case.outcome == outcome
    ]
    return [
        f"a change for {listed(stale)} awaits verification, and the file has the old outcome"
    ] * bool(stale)


def _lookalikes(entries: Sequence[_ImportedRow], ledger: TrialState) -> list[str]:
    """A spreadsheet turns 007 into 7, which may be another patient."""
    present = {coding.patient_key(each.patient) for each in entries}
    for row, patient, outcome in entries:
        case = ledger.find(patient)
        if case and outcome not in (None, case.outcome):
            for other in ledger.lookalikes.of(case.patient):
                if coding.patient_key(other) not in present:
                    return [
                        f"row {row.line} is for {patient!r}, but the trial also has {other!r}, "
                        "whom the file lacks; check that it is the right patient"
                    ]
    return []
