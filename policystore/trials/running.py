"""Running trials: what `store.trials`, the command line and the web service all call."""

from __future__ import annotations

import builtins
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import text

from policystore.allocation import build_rule
from policystore.catalog import Catalog
from policystore.designs.interim import CAVEAT
from policystore.errors import ConflictError, InputError, warn
from policystore.files import Conditions, Frame, Listed, Location, coding, full_path
from policystore.files.arms import misplaced_control
from policystore.files.outcomes import Codes
from policystore.files.patients import PatientFile
from policystore.files.writing import new_file
from policystore.trials import exports, hash_chain, next_events, randomness
from policystore.trials.audit import from_store
from policystore.trials.audit.replay import Audit, audit
from policystore.trials.hash_chain import Event
from policystore.trials.importing import Imported, OutcomeFile, warnings_of
from policystore.trials.state import Case, Ledger, PatientRecord
from policystore.trials.status import (
    TrialStatus,
    advice,
    describe,
    minimum_warnings,
    predictability,
    scale_warnings,
    unscaled_prior,
)
from policystore.trials.storage import Draft, TrialLog, name_taken, pin_of


@dataclass(frozen=True)
class Allocation:
    """`repeated` is true if the patient had been allocated before. All of it is fit for a site.

    `warning` says if the identifier looks like an earlier patient's.
    """

    patient: str
    sequence: int
    arm: str
    allocated_at: str
    status: str
    repeated: bool
    warning: str | None = None


@dataclass(frozen=True)
class Recorded:
    """A patient after an entry; `repeated` if it held nothing new. All of it is fit for a site."""

    patient: str
    sequence: int
    outcome: float | None
    status: str
    repeated: bool


class Trials:
    """A store's trials. Each change is on disk when its method returns, and is safe to repeat."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._log = TrialLog(catalog)

    def create(
        self, name: str, design: str, *, arms: Sequence[str] | None = None, actor: str | None = None
    ) -> TrialStatus:
        """Fix a trial's design, arms and shards. A missing table is solved first.

        Args:
            name: Up to 64 letters and digits, with spaces, dots, hyphens or underscores between.
            design: Such as `crdp:T=75`.
            arms: The arms' names, control first; by default A, B, ...
            actor: Who the log names; by default the user of the operating system.
        """
        name, actor = coding.trial_name(name), coding.actor_name(actor)
        parsed = self._catalog.design(design)
        names = parsed.arm_names(arms)
        if name.casefold() in map(str.casefold, self._log.names()):
            raise name_taken(name)
        rows = [self._catalog.solve(spec)[0] for spec in parsed.tables]
        rule = build_rule(parsed, [self._catalog.open(row) for row in rows])
        if rule.simulation_only:
            raise InputError(
                f"{parsed.name} needs the true means, so it can only be simulated; "
                "for a trial choose another design"
            )
        key = randomness.new_key()
        step = next_events.creation(name, rule, names, [pin_of(row) for row in rows], key)
        self._log.create(step, key, rows, actor)
        warn(predictability(parsed), unscaled_prior(parsed), CAVEAT if parsed.interim else None)
        if doubt := misplaced_control(names):
            warn(f"{doubt} of a new trial")
        with self._catalog.database.transaction() as session:
            if session.scalar(text("SHOW fsync")) == "off":
                warn("the database runs with fsync off, so a power cut can lose allocations")
        return self.status(name)

    def allocate(
        self, name: str, patient: str, *, site: str | None = None, actor: str | None = None
    ) -> Allocation:
        """Give a patient an arm, or give back the one that they already have.

        Args:
            name: The trial's.
            patient: Their identifier, which can never be erased.
            site: The patient's site; other sites then have no access to them.
            actor: Who the log names; by default the user of the operating system.
        """
        patient, site = coding.patient_id(patient), coding.site_name(site)
        rule = self._log.rule(self._log.recall(name))
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            ledger = draft.ledger
            repeated = ledger.find(patient) is not None
            if not repeated:
                draw = randomness.draw(draft.key, len(ledger.cases) + 1)
                draft.add(next_events.allocation(ledger, rule, patient, site, draw))
        case = ledger.case(patient)
        if not case.open_to(site):
            raise ConflictError(
                f"another site has used the identifier {patient!r}, so nothing was allocated; "
                "check it, or ask the trial office"
            )
        if case.patient != patient:
            warn(f"{patient!r} is taken to be {case.patient!r}, who was allocated before")
        if case.flag:
            warn(f"{case.patient!r} is marked as {case.flag.replace('_', ' ')}")
        warning = None
        if alike := ledger.resemblance(patient, site):
            warning = (
                f"{case.patient!r} was allocated as a new patient, but looks like {alike}; if they "
                "are one person, keep to the first allocation and have this one voided"
            )
        warn(warning, *minimum_warnings(ledger))
        made = (case.patient, case.sequence, case.arm, case.allocated.time, case.status)
        return Allocation(*made, repeated, warning)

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
        """Record or correct an outcome.

        Args:
            name: The trial's.
            patient: Their identifier.
            outcome: 1 or 0, yes or no, success or failure; a number if outcomes are normal; or
                None or "pending" to take one back. Under `better=lower`, 1 and yes are the harm.
            reason: Needed to change an outcome or take it back, and for one that comes late.
            replaces: The outcome that the caller last saw, so that a stale change is refused.
            site: The site for which one acts, which has no access to another site's patients.
            actor: Who the log names; by default the user of the operating system.
        """
        reason, before = coding.reason_text(reason), self._before_outcomes(name)
        kind, harm = before.design.outcome, before.design.harm
        value, seen = (coding.read_outcome(each, kind, harm) for each in (outcome, replaces))
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            case = _case(draft.ledger, patient, site)
            if replaces is not None and case.outcome not in (value, seen):
                raise ConflictError(
                    f"the outcome of {case.patient!r} has changed since you saw it; look again"
                )
            added = draft.add(next_events.recording(draft.ledger, case, value, reason, None))
            stops = self._look(draft)
        warn(stops, *scale_warnings(draft.ledger))
        return _recorded(draft.ledger.case(case.patient), added)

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
        """Mark an allocation as made in error. It keeps its place, and no outcome of it is used.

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
        path: Location | Frame,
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
        reason, design = coding.reason_text(reason), self._before_outcomes(name).design
        codes = Codes.of(design.endpoint, success, failure, missing)
        named = {"patient": patient_column, "outcome": outcome_column}
        file = PatientFile(path, named, sheet, encoding, order, event, where)
        found, stops = OutcomeFile.read(file, self._log.read(name), codes, control), None
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            done = found.compare(draft.ledger, dry_run)
            for step in found.steps(draft.ledger, done.changes, reason):
                draft.add(step)
                stops = self._look(draft) or stops
            if dry_run:
                draft.events.clear()
        # A dry run is no way to try the look out.
        warn(*found.cautions, *warnings_of(done), None if dry_run else stops)
        warn(*scale_warnings(draft.ledger))
        return done

    def decide(
        self, name: str, decision: str, *, reason: str, actor: str | None = None
    ) -> TrialStatus:
        """Answer a look that recommends a stop. Until then, recruitment goes on.

        Args:
            name: The trial's.
            decision: `stop`, which ends recruitment for good, or `continue`.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        decision, why = str(decision).strip().lower(), coding.reason_text(reason)
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            draft.add(next_events.deciding(draft.ledger, decision, why))
        return describe(draft.ledger)

    def stop(self, name: str, *, reason: str, actor: str | None = None) -> TrialStatus:
        """End recruitment for good. Outcomes are still recorded.

        Args:
            name: The trial's.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            draft.add(next_events.stopping(draft.ledger, coding.reason_text(reason)))
        return describe(draft.ledger)

    def close(
        self, name: str, *, reason: str | None = None, actor: str | None = None
    ) -> TrialStatus:
        """End a trial for good and publish its key in the log. A later entry needs a reason.

        Args:
            name: The trial's.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            draft.add(next_events.closing(draft.ledger, draft.key, coding.reason_text(reason)))
        status = describe(draft.ledger)
        if status.pending:
            warn(f"outcomes still pending: {status.pending}; to record one now needs a reason")
        return status

    def status(self, name: str) -> TrialStatus:
        """How a trial stands. This unblinds the reader.

        Args:
            name: The trial's.
        """
        return describe(self._log.read(name))

    def list(self) -> builtins.list[TrialStatus]:
        """How every trial stands."""
        return [self.status(name) for name in self._log.names()]

    def patients(self, name: str) -> builtins.list[PatientRecord]:
        """A trial's patients in order of allocation, with their arms and outcomes.

        Args:
            name: The trial's.
        """
        return self._log.read(name).patients

    def events(self, name: str) -> builtins.list[Event]:
        """A trial's log.

        Args:
            name: The trial's.
        """
        return list(hash_chain.follow(self._log.stored(name).links))

    def audit(self, name: str, *, head: str | None = None) -> Audit:
        """Check the chain and replay every step, trusting nothing that was read before.

        Args:
            name: The trial's.
            head: One noted earlier, as `HASH` or `EVENTS:HASH`, which the chain must hold.
        """
        return audit(from_store.gather(self._catalog, name), head)

    def export(self, name: str, path: Location, *, force: bool = False) -> Path:
        """Write the patients (.csv), these and the events (.json), or an audit bundle (.zip).

        Args:
            name: The trial's.
            path: The file to write, whose ending says what to put in it.
            force: Whether to replace a file that exists.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in (".csv", ".json", ".zip"):
            raise InputError(f"cannot tell what to write as {path}; end it in .csv, .json or .zip")
        with new_file(path, overwrite=force, mode=0o600) as scratch:
            if suffix == ".zip":
                from_store.export_bundle(self._catalog, name, scratch)
            elif suffix == ".csv":
                scratch.write_bytes(exports.as_csv(self._log.read(name)))
            else:
                ledger = self._log.read(name)
                events = self.events(name)[: ledger.head.events]
                scratch.write_bytes(exports.as_json(ledger, events))
        return full_path(path)

    def _flag(
        self, kind: str, name: str, patient: str, reason: str, site: str | None, actor: str | None
    ) -> Recorded:
        self._before_outcomes(name)
        with self._log.writing(name, coding.actor_name(actor)) as draft:
            case = _case(draft.ledger, patient, site)
            added = draft.add(next_events.flagging(case, kind, coding.reason_text(reason)))
            stops = self._look(draft)
        warn(stops, *minimum_warnings(draft.ledger))
        return _recorded(draft.ledger.case(case.patient), added)

    def _before_outcomes(self, name: str) -> Ledger:
        """Open the rule, if a look may need it, before the trial is locked."""
        ledger = self._log.recall(name)
        if next_events.awaits_look(ledger):
            self._log.rule(ledger)
        return ledger

    def _look(self, draft: Draft) -> str | None:
        """Hold a look if one is due. Returns a warning if it stops the trial, or advises that."""
        ledger = draft.ledger
        held = next_events.awaits_look(ledger) and draft.add(
            next_events.look(ledger, self._log.rule(ledger))
        )
        if held and ledger.look:
            return f"the interim look has stopped trial {ledger.name} in favour of {ledger.arms[1]}"
        return advice(ledger)[-1] if held and ledger.undecided else None


def _case(ledger: Ledger, patient: str, site: str | None) -> Case:
    if site is not None and ledger.status == "closed":
        raise ConflictError(f"trial {ledger.name} is closed; send any change to the trial office")
    return ledger.case(coding.patient_id(patient), coding.site_name(site))


def _recorded(case: Case, added: bool) -> Recorded:
    return Recorded(case.patient, case.sequence, case.record().outcome, case.status, not added)
