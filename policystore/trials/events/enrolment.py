"""Who is in the trial: allocations, those made outside, and a patient's identifier and site."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Self

from policystore.allocation import Rule
from policystore.errors import ConflictError, InputError, NotFoundError, PolicyStoreError
from policystore.files import coding
from policystore.files.coding import patient_key
from policystore.trials import randomness
from policystore.trials.events.details import (
    FORMAT_2,
    ROUNDED,
    SECRET,
    TOLERANCE,
    EventDetails,
    PatientEvent,
    Replay,
    close_enough,
    refuse_if_locked,
    require_reason,
)
from policystore.trials.events.kits import choose_kit, next_kit_draw
from policystore.trials.hash_chain import SealedEvent
from policystore.trials.patient import Chances, Patient
from policystore.trials.protocol import check_identifier
from policystore.trials.state import TrialState


class NotRecruitingError(ConflictError):
    """The one refusal that is not for a site's eyes, since it says why the trial ended."""


def known_to(trial: TrialState, identifier: str, site: str | None) -> Patient | None:
    """The patient, if they have been allocated. An identifier that is not free is refused."""
    if (patient := trial.find(identifier)) is None:
        return None
    if not patient.open_to(site):
        raise ConflictError(
            f"another site has used the identifier {identifier!r}, so nothing was allocated; "
            "check it, or ask the trial office"
        )
    try:
        return trial.patient(identifier)
    except NotFoundError as error:
        raise ConflictError(str(error)) from None


def check_new(trial: TrialState, identifier: str) -> None:
    """Refuse if the rule may not allocate a patient with this identifier now."""
    if trial.find(identifier):
        raise ConflictError(f"{identifier!r} is allocated already")
    if trial.status == "paused":
        raise ConflictError(
            f"recruitment to trial {trial.name} is paused, so {identifier!r} was not allocated; "
            "the trial office will say when it resumes"
        )
    if trial.status != "recruiting":
        why = {
            "full": f"is full, with {trial.places_taken} patients",
            "stopped": "was stopped by its interim look" if trial.stopped_itself else "was stopped",
        }
        raise NotRecruitingError(
            f"trial {trial.name} {why.get(trial.status, f'is {trial.status}')}, so {identifier!r} "
            "was not allocated; enrol no more patients"
        )
    check_identifier(trial.protocol, identifier)


@dataclass(frozen=True, kw_only=True)
class Enrolment(EventDetails):
    """An event that brings a patient."""

    sequence: int
    patient: str
    site: str | None

    def _admit(
        self,
        trial: TrialState,
        event: SealedEvent,
        *,
        arm: str,
        kit: str | None,
        chances: Chances | None = None,
        day: str | None = None,
    ) -> None:
        patient = Patient(
            sequence=self.sequence,
            identifier=self.patient,
            arm=arm,
            site=self.site,
            first_site=self.site,
            place=trial.places_taken,
            chances=chances,
            allocated_by=event.actor,
            allocated_at=event.time,
            allocated_on=day or event.time[:10],
            kits=() if kit is None else (kit,),
        )
        trial.admit(patient)

    def new_value(self, trial: TrialState) -> str:
        return trial.patient(self.patient).treatment


@dataclass(frozen=True, kw_only=True)
class PatientAllocated(Enrolment):
    kind, format = "allocated", 1

    state: list[float] = field(metadata=ROUNDED)
    probabilities: list[float]
    draw: float = field(metadata=SECRET)
    arm: str
    kit: str | None = field(default=None, metadata=FORMAT_2)
    kit_draw: float | None = field(default=None, metadata=FORMAT_2 | SECRET)

    @classmethod
    def of(
        cls, trial: TrialState, rule: Rule, identifier: str, site: str | None, key: bytes
    ) -> Self:
        check_new(trial, identifier)
        state, probabilities = _next_chances(trial, rule)
        draw = randomness.draw(key, len(trial.patients) + 1)
        allocation = cls._drawn(trial, identifier, site, state, probabilities, draw)
        return allocation._with_kit(trial, key)

    def replay(self, replay: Replay) -> Self:
        trial, key = replay.trial, replay.key
        identifier, site = coding.patient_id(self.patient), coding.site_name(self.site)
        check_new(trial, identifier)
        # The running sums keep the audit linear. Should their rounding ever show, the way that the
        # live trial took decides.
        for from_sums in (True, False):
            state, probabilities = _next_chances(trial, replay.rule, from_sums)
            if close_enough(self.probabilities, probabilities, TOLERANCE):
                probabilities = self.probabilities  # the arm must follow from these exactly
                break
        if key is None:
            draw = randomness.checked_draw(self.draw)
        else:
            draw = randomness.draw(key, len(trial.patients) + 1)
        allocation = self._drawn(trial, identifier, site, state, probabilities, draw)
        return allocation._with_kit(trial, key, self.kit_draw)

    @classmethod
    def _drawn(
        cls,
        trial: TrialState,
        identifier: str,
        site: str | None,
        state: list[float],
        probabilities: list[float],
        draw: float,
    ) -> Self:
        return cls(
            sequence=len(trial.patients) + 1,
            patient=identifier,
            site=site,
            state=state,
            probabilities=probabilities,
            draw=draw,
            arm=trial.arms[randomness.pick(probabilities, draw)],
        )

    def _with_kit(self, trial: TrialState, key: bytes | None, logged: float | None = None) -> Self:
        if trial.stock is None:
            return self
        if self.site is None:
            raise InputError(f"the kits of trial {trial.name} are kept by site; give --site")
        draw = next_kit_draw(trial, key, logged)
        return replace(self, kit=choose_kit(trial, self.site, self.arm, draw, key), kit_draw=draw)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        of_block = trial.cohort.block_chances
        basis = of_block.event if of_block else event.number
        chances = Chances(event=basis, state=self.state, probabilities=self.probabilities)
        self._admit(trial, event, arm=self.arm, kit=self.kit, chances=chances)


def _next_chances(
    trial: TrialState, rule: Rule, from_sums: bool = False
) -> tuple[list[float], list[float]]:
    """The state, and each arm's probability. `from_sums` spares a pass over the patients."""
    if of_block := trial.cohort.block_chances:
        # A block keeps its chances, even if an outcome behind them is corrected meanwhile.
        return of_block.state, of_block.probabilities
    try:
        if from_sums or trial.protocol or trial.outside:
            decision = rule.after(trial.cohort.seen(), trial.seed)
        else:  # as format 1 was always written, to the last digit
            decision = rule.next(trial.history(), trial.seed)
        return trial.cohort.state(), list(decision.probabilities)
    except InputError as error:  # no fault of the caller's, and it may quote the state
        raise PolicyStoreError(str(error)) from None


def enter(
    trial: TrialState,
    identifier: str,
    given: str,
    *,
    site: str | None,
    day: datetime.date | None,
    reason: str | None,
    today: datetime.date,
) -> "PatientEntered | EntryAmended | None":
    """An allocation that was made outside. What was `given` is an arm, or with kits a kit."""
    reason = require_reason(reason, f"why {identifier!r} was allocated outside")
    began = datetime.date.fromisoformat(trial.created_at[:10])
    slack = datetime.timedelta(1)  # for time zones
    if day and not began - slack <= day <= today + slack:
        raise InputError(f"{day} is not between the trial's start on {began} and today; check it")
    if trial.find(identifier):
        return EntryAmended.of(trial, trial.patient(identifier), given, day, reason)
    refuse_if_locked(trial)
    if trial.closed:
        raise ConflictError(f"trial {trial.name} is closed to new patients; tell its sponsor")
    check_identifier(trial.protocol, identifier)
    if site is None and trial.stock and (listed := trial.stock.find(given)):
        site = listed.site
    arm, kit = _arm_and_kit(trial, given, site)
    return PatientEntered(
        sequence=len(trial.patients) + 1,
        patient=identifier,
        site=site,
        reason=reason,
        arm=arm,
        kit=kit,
        date=str(day) if day else None,
    )


def _arm_and_kit(trial: TrialState, given: str, site: str | None) -> tuple[str, str | None]:
    if trial.stock is None:
        for arm in trial.arms:
            if patient_key(arm) == patient_key(given):
                return arm, None
        raise InputError(f"there is no arm {given!r:.40}; write {' or '.join(trial.arms)}")
    if (kit := trial.stock.find(given)) is None:
        raise InputError(f"there is no kit {given!r:.40}; give the code on the patient's kit")
    if patient_key(kit.site) != patient_key(site or ""):
        raise ConflictError(
            f"the kit {kit.code} is kept at {kit.site}; check its code and the site"
        )
    if any(each.kit == kit.code and each.flag != "in_error" for each in trial.patients):
        raise ConflictError(
            f"the kit {kit.code} has been given to another patient; check its code, and if it "
            "truly went to this one, have the other's kit replaced first"
        )
    return kit.arm, kit.code


def _enter_again(
    logged: "PatientEntered | EntryAmended", site: str | None, replay: Replay
) -> EventDetails | None:
    return enter(
        replay.trial,
        coding.patient_id(logged.patient),
        logged.kit or logged.arm,
        site=coding.site_name(site),
        day=coding.day(logged.date),
        reason=replay.reason,
        today=datetime.date.fromisoformat(replay.event.time[:10]),
    )


@dataclass(frozen=True, kw_only=True)
class PatientEntered(Enrolment):
    """Made by `enter`."""

    kind, format = "entered", 2

    reason: str
    arm: str
    kit: str | None = field(default=None, metadata=FORMAT_2)
    date: str | None

    def replay(self, replay: Replay) -> EventDetails | None:
        return _enter_again(self, self.site, replay)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        self._admit(trial, event, arm=self.arm, kit=self.kit, day=self.date)


@dataclass(frozen=True, kw_only=True)
class EntryAmended(PatientEvent):
    """A patient who was entered wrongly is entered again.

    They must be void meanwhile, so that no outcome in use moves to another arm.
    """

    kind, format = "amended", 2

    date: str
    reason: str
    arm: str
    kit: str | None = field(default=None, metadata=FORMAT_2)

    @classmethod
    def of(
        cls, trial: TrialState, patient: Patient, given: str, day: datetime.date | None, reason: str
    ) -> Self | None:
        name = repr(patient.identifier)
        if not patient.outside:
            raise ConflictError(
                f"{name} has an allocation by the rule, which stands; "
                "if they had been allocated outside, void it and enter them under a new identifier"
            )
        date = str(day or patient.allocated_on)
        as_entered = patient.kits[0] if patient.kits else patient.arm
        if patient_key(given) == patient_key(as_entered) and date == patient.allocated_on:
            return None
        refuse_if_locked(trial)
        if patient.replacements:
            raise ConflictError(f"{name} has been given a further kit since; tell the sponsor")
        if patient.flag != "in_error":
            raise ConflictError(
                f"{name} was entered with another {'kit' if patient.kits else 'arm'} or date; "
                "to mend that, void the patient, enter them again, and reinstate them"
            )
        arm, kit = _arm_and_kit(trial, given, patient.site)
        return cls(patient=patient.identifier, date=date, reason=reason, arm=arm, kit=kit)

    def replay(self, replay: Replay) -> EventDetails | None:
        return _enter_again(self, None, replay)

    def changed(self, before: Patient, trial: TrialState, event: SealedEvent) -> Patient:
        kits = () if self.kit is None else (self.kit,)
        return replace(before, arm=self.arm, kits=kits, allocated_on=self.date)

    def old_value(self, trial: TrialState) -> str:
        patient = trial.patient(self.patient)
        return f"{patient.treatment}, on {patient.allocated_on}"

    new_value = old_value


@dataclass(frozen=True, kw_only=True)
class PatientRenamed(PatientEvent):
    kind, format = "renamed", 2

    new: str
    reason: str

    @classmethod
    def of(cls, trial: TrialState, old: str, new: str, reason: str | None) -> Self | None:
        reason, holder = require_reason(reason, f"why {old!r} is renamed"), trial.find(new)
        if holder and holder is trial.find(old) and holder.identifier == new:
            return None
        refuse_if_locked(trial)
        patient = trial.patient(old)
        if holder not in (None, patient):
            raise ConflictError(f"{new!r} is or was another patient's identifier; choose another")
        check_identifier(trial.protocol, new)
        return cls(patient=patient.identifier, new=new, reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, self.patient, coding.patient_id(self.new), replay.reason)

    def changed(self, before: Patient, trial: TrialState, event: SealedEvent) -> Patient:
        return replace(before, identifier=self.new)

    def old_value(self, trial: TrialState) -> str:
        return self.patient

    def new_value(self, trial: TrialState) -> str:
        return self.new


@dataclass(frozen=True, kw_only=True)
class PatientTransferred(PatientEvent):
    kind, format = "transferred", 2

    site: str
    reason: str

    @classmethod
    def of(cls, trial: TrialState, patient: Patient, site: str, reason: str | None) -> Self | None:
        reason = require_reason(reason, f"why {patient.identifier!r} is transferred")
        if patient.site is not None and patient.open_to(site):
            return None
        refuse_if_locked(trial)
        return cls(patient=patient.identifier, site=site, reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        trial, site = replay.trial, coding.site_name(self.site) or ""
        return self.of(trial, trial.patient(self.patient), site, replay.reason)

    def changed(self, before: Patient, trial: TrialState, event: SealedEvent) -> Patient:
        return replace(before, site=self.site)

    def old_value(self, trial: TrialState) -> str | None:
        return trial.patient(self.patient).site

    new_value = old_value
