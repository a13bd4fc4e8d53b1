"""The kits of a blinded trial: adding and marking them, choosing one, and breaking the code."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from policystore.errors import ConflictError, InputError
from policystore.files.coding import patient_key
from policystore.trials import randomness
from policystore.trials.events.details import (
    SECRET,
    EventDetails,
    PatientEvent,
    Replay,
    refuse_if_locked,
    require_reason,
)
from policystore.trials.hash_chain import SealedEvent
from policystore.trials.kits.stock import Kit, Stock
from policystore.trials.patient import Patient, Signature
from policystore.trials.state import TrialState

StoredKits = list[list[str]]
"""Each is a code, an arm and a site."""


def stored_kits(kits: Sequence[Kit]) -> StoredKits:
    return [[kit.code, kit.arm, kit.site] for kit in kits]


def read_stored_kits(stored: StoredKits, arms: Sequence[str]) -> list[Kit]:
    kits = [Kit(code, arm, site) for code, arm, site in stored]
    if len({patient_key(kit.code) for kit in kits if kit.arm in arms}) < len(kits):
        raise InputError("it repeats a kit, or names an unknown arm")
    return kits


def stock_of(trial: TrialState) -> Stock:
    if trial.stock is None:
        raise ConflictError(
            f"trial {trial.name} has no kits: it is open-label, and an allocation shows its arm"
        )
    return trial.stock


def check_new_sites(stock: Stock, kits: Sequence[Kit], arms: Sequence[str]) -> None:
    """A site's first kits must let it allocate, whatever its reserve."""
    counts = Counter((patient_key(kit.site), kit.arm) for kit in kits)
    for site in dict.fromkeys(kit.site for kit in kits if patient_key(kit.site) not in stock.sites):
        for arm in arms:
            if (count := counts[patient_key(site), arm]) <= randomness.LARGEST_RESERVE:
                raise InputError(
                    f"the site {site!r} has too few kits of {arm}: {count}, where each arm needs "
                    f"{randomness.LARGEST_RESERVE + 1} or more; check the site's name, or add kits"
                )


def choose_kit(trial: TrialState, site: str, arm: str, draw: float, key: bytes | None) -> str:
    """A site that is short of any arm gives no kit, so that a refusal says nothing of this arm.

    Without the `key`, the reserve is taken to be the least that it can be.
    """
    stock = stock_of(trial)
    for place, each in enumerate(trial.arms):
        reserve = 1 if key is None else randomness.reserve(key, patient_key(site), place)
        if len(stock.shelf(site, each)) <= reserve:
            raise ConflictError(
                f"the site {site} has too few kits, so none was given and nothing was allocated; "
                "ask the trial office for more"
            )
    shelf = stock.shelf(site, arm)
    return shelf[int(draw * len(shelf))]


def next_kit_draw(trial: TrialState, key: bytes | None, logged: float | None = None) -> float:
    """For the trial's next event. An audit that lacks the key takes the one that was `logged`."""
    if key is None:
        return randomness.checked_draw(logged)
    return randomness.kit_draw(key, trial.head.events + 1)


@dataclass(frozen=True, kw_only=True)
class KitsStocked(EventDetails):
    kind, format = "stocked", 2

    kits: StoredKits
    reason: str

    @classmethod
    def of(cls, trial: TrialState, kits: Sequence[Kit], reason: str | None) -> Self | None:
        reason, stock = require_reason(reason, "why kits are added"), stock_of(trial)
        known = [(kit, old) for kit in kits if (old := stock.find(kit.code))]
        same = all(
            kit.arm == old.arm and patient_key(kit.site) == patient_key(old.site)
            for kit, old in known
        )
        if same and len(known) == len(kits):
            return None
        refuse_if_locked(trial)
        for kit, old in known:
            # A kit that was listed wrongly is marked as unusable, and may then be listed again.
            if old.usable or old.given or (kit.arm, kit.site) == (old.arm, old.site):
                raise InputError(
                    f"the code {kit.code!r} is repeated: the trial has such a kit already, so "
                    "nothing was loaded; list only new kits"
                )
        check_new_sites(stock, kits, trial.arms)
        return cls(kits=stored_kits(kits), reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, read_stored_kits(self.kits, replay.trial.arms), replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        stock_of(trial).add(Kit(code, arm, site) for code, arm, site in self.kits)

    def new_value(self, trial: TrialState) -> str:
        return ", ".join(code for code, _, _ in self.kits)


@dataclass(frozen=True, kw_only=True)
class KitsMarked(EventDetails):
    kind, format = "marked", 2

    kits: list[str]
    usable: bool
    reason: str

    @classmethod
    def of(
        cls, trial: TrialState, codes: Sequence[str], usable: bool, reason: str | None
    ) -> Self | None:
        reason, stock = require_reason(reason, "why kits are marked"), stock_of(trial)
        changed = []
        for code in codes:
            if (kit := stock.find(code)) is None:
                raise InputError(
                    f"trial {trial.name} has no kit {code!r}, so none was marked; check it"
                )
            if kit.usable != usable:
                changed.append(kit.code)
        if not changed:
            return None
        refuse_if_locked(trial)
        return cls(kits=changed, usable=usable, reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, self.kits, self.usable is True, replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        for code in self.kits:
            stock_of(trial).mark(code, usable=self.usable)

    def new_value(self, trial: TrialState) -> str:
        return f"{'usable' if self.usable else 'unusable'}: {', '.join(self.kits)}"


@dataclass(frozen=True, kw_only=True)
class KitReplaced(PatientEvent):
    kind, format = "replaced", 2

    reason: str
    kit: str
    kit_draw: float = field(metadata=SECRET)

    @classmethod
    def of(
        cls, trial: TrialState, patient: Patient, reason: str | None, draw: float, key: bytes | None
    ) -> Self:
        reason = require_reason(reason, f"why {patient.identifier!r} needs another kit")
        stock_of(trial)
        refuse_if_locked(trial)
        if trial.closed or patient.flag == "in_error":
            void = f"{patient.identifier!r} was allocated in error"
            why = "the trial is closed" if trial.closed else void
            raise ConflictError(f"{why}, so no kit was given; ask the trial office")
        kit = choose_kit(trial, patient.site or "", patient.arm, draw, key)
        return cls(patient=patient.identifier, reason=reason, kit=kit, kit_draw=draw)

    def replay(self, replay: Replay) -> Self:
        trial, key = replay.trial, replay.key
        draw = next_kit_draw(trial, key, self.kit_draw)
        return self.of(trial, trial.patient(self.patient), replay.reason, draw, key)

    def changed(self, before: Patient, trial: TrialState, event: SealedEvent) -> Patient:
        signed = Signature(event.actor, event.time, self.reason)
        return replace(
            before, kits=(*before.kits, self.kit), replacements=(*before.replacements, signed)
        )

    def old_value(self, trial: TrialState) -> str:
        return trial.patient(self.patient).treatment

    new_value = old_value


@dataclass(frozen=True, kw_only=True)
class CodeBroken(PatientEvent):
    """It changes no data, so is allowed whatever the trial's status."""

    kind, format = "unblinded", 2

    reason: str

    @classmethod
    def of(cls, trial: TrialState, patient: Patient, reason: str | None, actor: str) -> Self | None:
        stock_of(trial)
        reason = require_reason(reason, f"why the code of {patient.identifier!r} must be broken")
        if any(each.repeated_by(actor, reason) for each in patient.breaks):
            return None
        return cls(patient=patient.identifier, reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        trial = replay.trial
        return self.of(trial, trial.patient(self.patient), replay.reason, replay.event.actor)

    def changed(self, before: Patient, trial: TrialState, event: SealedEvent) -> Patient:
        signed = Signature(event.actor, event.time, self.reason)
        return replace(before, breaks=(*before.breaks, signed))

    def new_value(self, trial: TrialState) -> str:
        return trial.patient(self.patient).treatment
