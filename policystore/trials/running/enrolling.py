"""Allocating patients, entering those allocated outside, and mending who and where they are."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

from policystore.errors import ConflictError, NotFoundError, warn
from policystore.files import coding
from policystore.trials import randomness
from policystore.trials.kits.supply import low_stock
from policystore.trials.next_events import kits, patients
from policystore.trials.patient import Patient, person, same_person
from policystore.trials.running.service import Recorded, TrialService, recorded
from policystore.trials.state import TrialState
from policystore.trials.status import (
    minimum_warnings,
)
from policystore.trials.tokens import sites_of


@dataclass(frozen=True)
class Allocation:
    """`repeated` is true if the patient had been allocated before. All of it is fit for a site.

    `warning` says if the identifier looks like an earlier patient's, or if another person, who is
    then `allocated_by`, had enrolled the patient.
    """

    patient: str
    sequence: int
    arm: str | None  # None if the trial has kits
    allocated_at: str
    status: str
    repeated: bool
    warning: str | None = None
    allocated_by: str | None = None
    rehearsal: bool | None = None  # None for a trial with no protocol
    kit: str | None = None  # the patient's latest


class Enrolling(TrialService):
    def allocate(
        self, name: str, patient: str, *, site: str | None = None, actor: str | None = None
    ) -> Allocation:
        """Give a patient an arm or a kit, or give back the one that they already have.

        Args:
            name: The trial's.
            patient: Their identifier, which can never be erased.
            site: The patient's site; other sites then have no access to them.
            actor: Who the log names; by default the user of the operating system.
        """
        patient, site = coding.patient_id(patient), coding.site_name(site)
        rule = self._log.rule(self._log.recall(name))
        with self._log.writing(name, actor) as draft:
            ledger = draft.ledger
            if (case := known_to(ledger, patient, site)) is None:
                draw = randomness.draw(draft.key, len(ledger.cases) + 1)
                step = patients.allocation(ledger, rule, patient, site, draw)
                if ledger.stock:
                    draw = randomness.kit_draw(draft.key, ledger.head.events + 1)
                    step = kits.with_kit(ledger, step, draw, draft.key)
                draft.add(step)
                case = ledger.cases[-1]
        if case.patient != patient:
            warn(f"{patient!r} is taken to be {case.patient!r}, who was allocated before")
        if case.flag:
            warn(f"{case.patient!r} is marked as {case.flag.replace('_', ' ')}")
        made, warning = case.allocated, _lookalike(ledger, case, site)
        other = None if same_person(made.actor, draft.actor) else person(made.actor)
        if other:
            warning = (
                f"{case.patient!r} was enrolled by {other} at {made.time[:19]}Z, and was not "
                "allocated again; if yours is another patient, do not use this allocation"
            )
        warn(warning)
        self._confide(draft, *minimum_warnings(ledger), *low_stock(ledger))
        answer = case.patient, case.sequence, None if case.kit else case.arm, made.time, case.status
        return Allocation(*answer, not draft.events, warning, other, ledger.marked, case.kit)

    def enter(
        self,
        name: str,
        patient: str,
        arm: str,
        *,
        reason: str,
        site: str | None = None,
        date: datetime.date | str | None = None,
        actor: str | None = None,
    ) -> Recorded:
        """Record an allocation that was made outside, in an outage, or that a restore lost.

        Args:
            name: The trial's.
            patient: Their identifier.
            arm: The name of the one that they were given; if the trial has kits, the kit's code.
            reason: Why, for the log.
            site: The patient's site; other sites then have no access to them.
            date: Of the allocation, from which the outcome falls due; by default today.
            actor: Who the log names; by default the user of the operating system.
        """
        patient, site, why = (
            coding.patient_id(patient),
            coding.site_name(site),
            coding.reason_text(reason),
        )
        given = patient, coding.tidy_text(arm, "the arm or kit"), site, coding.day(date), why
        stranger = self._stranger(name, site)
        with self._log.writing(name, actor) as draft:
            draft.add(patients.entering(draft.ledger, *given, draft.now.date()))
        return recorded(
            draft, patient, _lookalike(draft.ledger, draft.ledger.case(patient), None) or stranger
        )

    def rename(
        self, name: str, old: str, new: str, *, reason: str, actor: str | None = None
    ) -> Recorded:
        """Mend a patient's identifier. The old one stays in the log, and serves nobody else.

        Args:
            name: The trial's.
            old, new: The identifier as it is, and as it should be.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        old, new = coding.patient_id(old), coding.patient_id(new)
        with self._log.writing(name, actor) as draft:
            draft.add(patients.renaming(draft.ledger, old, new, coding.reason_text(reason)))
        return recorded(draft, new)

    def transfer(
        self, name: str, patient: str, site: str, *, reason: str, actor: str | None = None
    ) -> Recorded:
        """Move a patient to another site. The former one has no more access to them.

        Args:
            name: The trial's.
            patient: Their identifier.
            site: The new one, as its tokens name it.
            reason: Why, for the log.
            actor: Who the log names; by default the user of the operating system.
        """
        patient, site = coding.patient_id(patient), coding.tidy_text(site, "a site's name")
        stranger = self._stranger(name, site)
        with self._log.writing(name, actor) as draft:
            case = draft.ledger.case(patient)
            draft.add(patients.transferring(draft.ledger, case, site, coding.reason_text(reason)))
        return recorded(draft, patient, stranger)

    def _stranger(self, name: str, site: str | None) -> str | None:
        """A warning if the site's name may be mistyped."""
        known = sites_of(self._catalog, ledger := self._log.read(name))
        if site is None and known and not ledger.stock:
            return "with no site, the patient is open to every site; transfer them to their own"
        if site is None or coding.patient_key(site) in map(coding.patient_key, known) or not known:
            return None
        return (
            f"no token or other patient is of the site {site!r}, among {', '.join(known)}; "
            "if it is mistyped, transfer the patient"
        )


def known_to(ledger: TrialState, patient: str, site: str | None) -> Patient | None:
    """The patient, if they have been allocated. An identifier that is not free is refused."""
    if (case := ledger.find(patient)) is None:
        return None
    if not case.open_to(site):
        raise ConflictError(
            f"another site has used the identifier {patient!r}, so nothing was allocated; "
            "check it, or ask the trial office"
        )
    try:
        return ledger.case(patient)
    except NotFoundError as error:
        raise ConflictError(str(error)) from None


def _lookalike(ledger: TrialState, case: Patient, site: str | None) -> str | None:
    alike = ledger.resemblance(case.patient, site)
    return alike and (
        f"{case.patient!r} was allocated as a new patient, but looks like {alike}; if they "
        "are one person, keep to the first allocation and have this one voided"
    )
