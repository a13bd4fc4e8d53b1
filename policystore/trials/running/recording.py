"""Recording and verifying outcomes, and changing a patient's standing."""

from __future__ import annotations

from policystore.errors import ConflictError, warn
from policystore.files import Conditions, DataFrame, Listed, Location, coding
from policystore.files.outcome_codes import Codes
from policystore.files.patient_file import PatientFile
from policystore.trials.follow_up import early
from policystore.trials.importing import Imported, OutcomeFile, warnings_of, with_verdicts
from policystore.trials.next_events import outcomes
from policystore.trials.patient import Entry, Patient
from policystore.trials.protocol import read_outcome
from policystore.trials.running.service import Recorded, TrialService, recorded
from policystore.trials.state import FLAGS, TrialState
from policystore.trials.status import (
    advice,
    minimum_warnings,
    scale_warnings,
)
from policystore.trials.storage import Transaction


class Recording(TrialService):
    def record(
        self,
        name: str,
        patient: str,
        outcome: str | float | None,
        *,
        reason: str | None = None,
        replaces: str | float | None = None,
        site: str | None = None,
        actor: str | None = None,
    ) -> Recorded:
        """Record or correct an outcome. Under a protocol it is used once it is verified.

        Args:
            name: The trial's.
            patient: Their identifier.
            outcome: 1 or 0, yes or no, success or failure; a number if outcomes are normal; or
                None or "pending" to take one back. Under `better=lower`, 1 and yes are the harm.
                A protocol's own words take the place of yes and no.
            reason: Needed to change an outcome or take it back, and for one that comes late or
                is out of the protocol's range.
            replaces: The outcome that the caller last saw, so that a stale change is refused.
            site: The site for which one acts, which has no access to another site's patients.
            actor: Who the log names; by default the user of the operating system.
        """
        reason, before = coding.reason_text(reason), self._log.recall(name)
        value, seen = (
            read_outcome(before.protocol, before.design, each) for each in (outcome, replaces)
        )
        with self._log.writing(name, actor) as draft:
            case = _case(draft.ledger, patient, site)
            if replaces is not None and case.outcome not in (value, seen):
                raise ConflictError(
                    f"the outcome of {case.patient!r} has changed since you saw it; look again"
                )
            draft.add(
                outcomes.recording(draft.ledger, case, Entry(value, draft.actor, None, reason))
            )
        self._confide(draft, _of_looks(draft), *scale_warnings(draft.ledger))
        soon = early(draft.ledger, case) if draft.events and value is not None else None
        return recorded(draft, case.patient, soon and f"{soon}; check that it is known for sure")

    def verify(
        self,
        name: str,
        patient: str,
        outcome: str | float | None,
        *,
        site: str | None = None,
        actor: str | None = None,
    ) -> Recorded:
        """Enter an outcome a second time, as another person. It is used if the two agree.

        Args:
            name: The trial's.
            patient: Their identifier.
            outcome: As for `record`; or `void` or `reinstate`, to verify one of those.
            site: The site for which one acts, which has no access to another site's patients.
            actor: Who the log names; by default the user of the operating system.
        """
        before, word = self._log.recall(name), str(outcome).strip().lower()
        named = (each for each in outcomes.KINDS if each == word)
        value = next(named, None) or read_outcome(before.protocol, before.design, outcome)
        with self._log.writing(name, actor) as draft:
            case = _case(draft.ledger, patient, site)
            draft.add(outcomes.verifying(draft.ledger, case, Entry(value, draft.actor, None)))
        self._confide(
            draft, _of_looks(draft), *scale_warnings(draft.ledger), *minimum_warnings(draft.ledger)
        )
        mismatch = draft.ledger.case(case.patient).second and (
            f"the two entries for {case.patient!r} do not agree, so neither is used; both of you "
            "check the source, and whoever was wrong enters it again"
        )
        return recorded(draft, case.patient, mismatch or None)

    def withdraw(
        self,
        name: str,
        patient: str,
        *,
        reason: str,
        site: str | None = None,
        actor: str | None = None,
    ) -> Recorded:
        """Await no outcome from a patient. They keep their place and any outcome recorded.

        Args:
            name: The trial's.
            patient: Their identifier.
            reason: Why, for the log.
            site: The site for which one acts, which has no access to another site's patients.
            actor: Who the log names; by default the user of the operating system.
        """
        return self._flag("withdrawn", name, patient, reason, site, actor)

    def void(self, name: str, patient: str, *, reason: str, actor: str | None = None) -> Recorded:
        """Mark an allocation as made in error. No outcome of it is used.

        It keeps its place, unless the protocol has `replace_voided`. If it has a verified outcome,
        another person must verify this too.

        Args:
            name: The trial's.
            patient: Their identifier.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        return self._flag("voided", name, patient, reason, None, actor)

    def reinstate(
        self, name: str, patient: str, *, reason: str, actor: str | None = None
    ) -> Recorded:
        """Undo `withdraw` or `void`.

        Args:
            name: The trial's.
            patient: Their identifier.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        return self._flag("reinstated", name, patient, reason, None, actor)

    def import_outcomes(
        self,
        name: str,
        path: Location | DataFrame,
        *,
        patient_column: str | None = None,
        outcome_column: str | None = None,
        success: Listed = None,
        failure: Listed = None,
        missing: Listed = None,
        control: str | None = None,
        order: str | None = None,
        event: str | None = None,
        where: Conditions = None,
        sheet: str | None = None,
        encoding: str | None = None,
        reason: str | None = None,
        dry_run: bool = False,
        actor: str | None = None,
    ) -> Imported:
        """Record every outcome in a table, or none if any row is refused or in doubt.

        Where outcomes are verified, a row is the second entry if another person has made the first
        by hand, and otherwise the first.

        Args:
            name: The trial's.
            path: A file or a data frame with a row for each patient.
            patient_column, outcome_column: The columns' names, if not `patient` and `outcome`.
            success, failure, missing, event, where: As for `Store.analyse`.
            control, order: The control's name, and a column that gives the order of allocation.
                They change nothing, but are checked against the trial.
            sheet: Of an xlsx file, if several have the columns.
            encoding: Of a file that is neither Unicode nor cp1252.
            reason: Allows rows that change an outcome.
            dry_run: Check the file, list what it would change, and record nothing.
            actor: Who the log names; by default the user of the operating system.
        """
        reason, before = coding.reason_text(reason), self._log.read(name)
        codes = Codes.of(before.design.endpoint, success, failure, missing)
        named = {"patient": patient_column, "outcome": outcome_column}
        file = PatientFile(path, named, sheet, encoding, order, event, where)
        found = OutcomeFile.read(file, before, codes, control)
        with self._log.writing(name, actor) as draft:
            done = found.compare(draft.ledger, dry_run)
            for step in found.steps(draft.ledger, done.changes, reason, draft.actor):
                draft.add(step)
            if dry_run:  # and so no way to try a look or a first entry out
                draft.events.clear()
        done = done if dry_run else with_verdicts(done, draft.ledger)
        warn(*found.cautions, *warnings_of(done))
        scale = scale_warnings(before if dry_run and before.verifies else draft.ledger)
        self._confide(draft, _of_looks(draft), *scale)
        return done

    def _flag(
        self, kind: str, name: str, patient: str, reason: str, site: str | None, actor: str | None
    ) -> Recorded:
        why = coding.reason_text(reason)
        with self._log.writing(name, actor) as draft:
            case = _case(draft.ledger, patient, site)
            draft.add(outcomes.flagging(draft.ledger, case, kind, why, draft.actor))
        self._confide(draft, _of_looks(draft), *minimum_warnings(draft.ledger))
        waits = draft.ledger.case(case.patient).flag != FLAGS[kind]
        second = f"{case.patient!r} has a verified outcome, so is {kind} once another person agrees"
        return recorded(draft, case.patient, second if waits else None)


def _of_looks(draft: Transaction) -> str | None:
    """A warning if a look has just been held, and stops the trial or advises that."""
    ledger = draft.ledger
    if all(event.kind not in ("look", "advised") for event in draft.events):
        return None
    if ledger.look and not ledger.protocol:
        return f"the interim look has stopped trial {ledger.name} in favour of {ledger.arms[1]}"
    return advice(ledger)[-1] if ledger.decision_due else None


def _case(ledger: TrialState, patient: str, site: str | None) -> Patient:
    if site is not None and ledger.closed:
        raise ConflictError(
            f"trial {ledger.name} is {ledger.status}; send any change to the trial office"
        )
    return ledger.case(coding.patient_id(patient), coding.site_name(site))
