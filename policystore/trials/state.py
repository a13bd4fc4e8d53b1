"""A trial as its events leave it."""

import copy
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple, Self

from policystore.allocation import Observation
from policystore.allocation.burn_in import start_of_block
from policystore.allocation.inputs import Seen
from policystore.allocation.looks import Look
from policystore.designs import Design
from policystore.errors import NotFoundError
from policystore.files.coding import patient_key
from policystore.files.identifiers import Lookalikes
from policystore.trials.hash_chain import ALLOCATIONS, Event, Head
from policystore.trials.kits.stock import Stock
from policystore.trials.patient import Entry, Patient, PatientRecord
from policystore.trials.protocol import Protocol
from policystore.trials.tally import Tally

FLAGS = {"withdrawn": "withdrawn", "voided": "in_error", "reinstated": None}
"""The kinds of event that change a patient's standing, and the standing that each leaves."""


class Superseded(NamedTuple):
    """A patient's case before and after an event changed the outcome that was in use."""

    before: Patient
    after: Patient
    event: Event


class TrialState:
    """The sum of a trial's events. One that others may hold is copied before `apply`."""

    def __init__(self, created: Event, design: Design) -> None:
        details = created.details
        self.created = created
        self.design = design
        self.name: str = details["name"]
        self.arms: tuple[str, ...] = tuple(details["arms"])
        self.seed: int = details["seed"]
        self.protocol = Protocol(**details["protocol"]) if "protocol" in details else None
        self.rehearsal: bool = details.get("rehearsal", False)
        self.stock = Stock(details["kits"]) if "kits" in details else None
        self.verifies = bool(self.protocol and self.protocol.verify)
        self.replaces = bool(self.protocol and self.protocol.replace_voided)
        self.head, self.changed_at = Head(1, created.hash), created.time
        self.cases: list[Patient] = []
        self.entered = 0  # of them, those allocated outside
        self.allocated = [0] * len(self.arms)  # the places taken
        self.tallies = [Tally()] * len(self.arms)  # of the outcomes in use
        self._burn_in = self.tallies.copy()  # the part of those that came from the burn-in
        self.superseded: list[Superseded] = []
        self.returned: list[
            int
        ] = []  # reinstated after others had come while their places were free
        self.agreed: Patient | None = None  # whose two entries the last event brought together
        self.look: bool | None = None  # whether the interim look crossed its boundary
        self.look_decision: str | None = None
        planned = details.get("looks", ())
        self.looks = [Look(each["outcomes"], each["boundary"]) for each in planned[:-1]]
        self.paused = False
        self.ended: str | None = None
        self._latest: Patient | None = None  # that the rule allocated
        self._sequences: dict[str, int] = {}  # by every identifier that a patient has had
        self.lookalikes = Lookalikes()

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | dict | Lookalikes | Stock):
                setattr(twin, name, value.copy())
        return twin

    @property
    def status(self) -> str:
        """recruiting, paused, full, stopped, closed or locked."""
        full = sum(self.allocated) >= self.design.size
        return self.ended or ("full" if full else "paused" if self.paused else "recruiting")

    @property
    def marked(self) -> bool | None:
        """Whether it is a rehearsal, for an answer; None if it has no protocol."""
        return self.rehearsal if self.protocol else None

    @property
    def has_places(self) -> bool:
        """Whether it recruits, or would if it were resumed."""
        return self.status in ("recruiting", "paused")

    @property
    def could_recruit(self) -> bool:
        """The same, or if a voiding freed a place."""
        return self.has_places or (self.replaces and not self.ended)

    @property
    def closed(self) -> bool:
        return self.ended in ("closed", "locked")

    @property
    def next_look(self) -> int | None:
        """The place in `looks` of the first that is still to be held."""
        waiting = (at for at, look in enumerate(self.looks) if look.advice is None)
        return next(waiting, None) if self.has_places else None

    @property
    def undecided(self) -> list[int]:
        """The places of the looks that recommend a stop, and that await a person's decision."""
        stops = (at for at, look in enumerate(self.looks) if look.advice not in (None, "continue"))
        return [at for at in stops if not self.looks[at].decision and not self.ended]

    @property
    def decision_due(self) -> bool:
        return bool(self.undecided or (self.look and not self.look_decision and not self.ended))

    @property
    def block(self) -> Patient | None:
        """An earlier patient of the next one's block, whose chances the rule worked out."""
        taken, latest = sum(self.allocated), self._latest
        start = self._block_start(taken)
        within = latest and start < taken and start == self._block_start(latest.place)
        return latest if within else None

    def _block_start(self, place: int) -> int:
        return start_of_block(place, self.design.arms * self.design.burn_in, self.design.block)

    @property
    def patients(self) -> list[PatientRecord]:
        return [case.record() for case in self.cases]

    def has_place(self, case: Patient) -> bool:
        return not (self.replaces and case.flag == "in_error")

    def history(self) -> list[Observation]:
        """Those who have a place, as the rule takes them."""
        places = [0, *accumulate(map(self.has_place, self.cases))]
        return [
            Observation(
                self.arms.index(case.arm),
                case.in_use,
                None if case.in_use is None else places[case.known_at or 0],
                case.recorded.number if case.recorded else 0,
                case.outside,
            )
            for case in filter(self.has_place, self.cases)
        ]

    def find(self, patient: str) -> Patient | None:
        """The patient who has this identifier, or had it before being renamed."""
        sequence = self._sequences.get(patient_key(patient))
        return None if sequence is None else self.cases[sequence - 1]

    def case(self, patient: str, site: str | None = None) -> Patient:
        """The patient's case. To a site, another site's patient is as unknown as any."""
        case = self.find(patient)
        if case is None or not case.open_to(site):
            raise NotFoundError(
                f"trial {self.name} has no patient {patient!r}{' at this site' if site else ''}; "
                "check the identifier, with any leading zeros"
            )
        if patient_key(case.patient) != patient_key(patient):
            raise NotFoundError(
                f"{patient!r} was renamed {case.patient!r}, and cannot be used for anyone else; "
                "if that is your patient, use the new identifier"
            )
        return case

    def resemblance(self, patient: str, site: str | None) -> str | None:
        """Words for the earlier patients whose identifiers look like this one. They name none of
        another site's."""
        own = self.find(patient)
        alike = filter(None, map(self.find, self.lookalikes.of(own.patient if own else patient)))
        earlier = [case for case in alike if own is None or case.sequence < own.sequence]
        names = [repr(case.patient) for case in earlier if case.open_to(site)]
        if len(names) < len(earlier):
            names.append("an identifier of another site")
        return " and ".join(dict.fromkeys(names)) or None

    def state(self) -> list[float]:
        """The outcomes in use, as `lookup` takes them: s, f or else n, mean, sd for each arm."""
        if self.design.outcome == "binary":
            return [
                int(n) for each in self.tallies for n in (each.total, each.outcomes - each.total)
            ]
        return [number for each in self.tallies for number in each.moments()]

    def seen(self) -> Seen:
        """What the rule sees now, without a pass over the patients.

        Normal outcomes are summed exactly here, so the last digits may differ from the rule's own.
        """
        oriented, now, early = self.design.oriented, self.tallies, self._burn_in
        normal = self.design.outcome == "normal"
        return Seen(
            self.allocated.copy(),
            [each.outcomes for each in now],
            [oriented(float(each.total), each.outcomes) for each in now],
            [
                each.deviations(Fraction(each.total, each.outcomes or 1)) if normal else 0.0
                for each in now
            ],
            [each.outcomes for each in early],
            [oriented(float(each.total), each.outcomes) for each in early],
        )

    def apply(self, event: Event) -> None:
        self.agreed = None
        if event.kind in ALLOCATIONS:
            self._admit(event)
        elif "patient" in event.details:
            case = self.case(event.details["patient"])
            self._change(case, event, _changes(case, event, len(self.cases)))
        else:
            self._steer(event.kind, event.details)
        self.head, self.changed_at = Head(event.number, event.hash), event.time

    def _steer(self, kind: str, details: dict[str, Any]) -> None:
        if kind == "look":
            self.look = details["stops"]
            self.ended = "stopped" if self.look and not self.protocol else None
        elif kind == "advised":
            held = {name: details[name] for name in ("z", "chance_better", "advice")}
            self.looks[details["look"] - 1] = replace(self.looks[details["look"] - 1], **held)
        elif kind == "decided":
            for at in self.undecided:
                self.looks[at] = replace(self.looks[at], decision=details["decision"])
            self.look_decision = details["decision"]
            self.ended = "stopped" if details["decision"] == "stop" else None
        elif kind == "stocked" and self.stock:
            self.stock.add(details["kits"])
        elif kind == "marked" and self.stock:
            for code in details["kits"]:
                self.stock.mark(code, usable=details["usable"])
        elif kind in ("paused", "resumed"):
            self.paused = kind == "paused"
        elif kind in ("stopped", "closed", "locked"):
            self.ended = kind
        else:
            raise ValueError(f"unknown kind {kind!r}")

    def _admit(self, event: Event) -> None:
        patient, arm, site = (event.details[name] for name in ("patient", "arm", "site"))
        basis = (
            None if event.kind == "entered" else self.block.basis if self.block else event.number
        )
        day = event.details.get("date") or event.time[:10]
        case = Patient(event, patient, arm, site, sum(self.allocated), basis, day)
        if self.stock:
            case = replace(case, kits=(event.details["kit"],))
            self.stock.mark(event.details["kit"], given=True)
        self.cases.append(case)
        self._name(case)
        self._count(case, 1)
        self.entered += case.outside
        self._latest = self._latest if case.outside else case

    def _change(self, before: Patient, event: Event, changes: dict[str, Any]) -> None:
        after = replace(before, **changes, version=before.version + 1)
        if after.in_use != before.in_use:
            after = replace(after, since=event.number)
            if before.since is not None:
                self.superseded.append(Superseded(before, after, event))
        self.cases[after.sequence - 1] = after
        if self.has_place(after) > self.has_place(before) and before.voided_at < len(self.cases):
            self.returned.append(after.sequence)
        self._count(before, -1)
        self._count(after, 1)
        if self.stock:
            for code in {*before.kits} ^ {*after.kits}:
                self.stock.mark(code, given=any(code in case.kits for case in self.cases))
        if after.patient != before.patient:
            self._name(after)
        if after.first and after.second and after.first.value == after.second.value:
            self.agreed = after

    def _name(self, case: Patient) -> None:
        self._sequences[patient_key(case.patient)] = case.sequence
        self.lookalikes.add(case.patient)

    def _count(self, case: Patient, times: int) -> None:
        arm = self.arms.index(case.arm)
        self.allocated[arm] += times * self.has_place(case)
        if (outcome := case.in_use) is not None:
            self.tallies[arm] = self.tallies[arm].plus(outcome, times)
            if case.place < self.design.arms * self.design.burn_in:
                self._burn_in[arm] = self._burn_in[arm].plus(outcome, times)


def _changes(case: Patient, event: Event, allocated: int) -> dict[str, Any]:
    """What an event about one patient does to their case."""
    details, settled = event.details, {"first": None, "second": None}
    match event.kind:
        case "recorded" if details["outcome"] is None:
            return {"outcome": None, "known_at": None, "recorded": None, **settled}
        case "recorded":
            came = {"known_at": allocated, "recorded": event} if case.outcome is None else {}
            return {"outcome": details["outcome"], **came, **settled}
        case "proposed":
            first = Entry(details["entry"], event.actor, details["source"], details["reason"])
            stands = case.second and case.second.independent_of(first)
            return {"first": first, "second": case.second if stands else None}
        case "checked":
            return {"second": Entry(details["entry"], event.actor, details["source"])}
        case "retracted":
            return dict(settled)
        case "withdrawn" | "voided" | "reinstated":
            flag = FLAGS[event.kind]
            voiding = {"voided_at": allocated, **settled} if "in_error" in (case.flag, flag) else {}
            return {"flag": flag, **voiding}
        case "renamed":
            return {"patient": details["new"]}
        case "transferred":
            return {"site": details["site"]}
        case "amended":
            kits = (details["kit"],) if case.kits else ()
            return {"arm": details["arm"], "kits": kits, "allocated_on": details["date"]}
        case "replaced":
            return {
                "kits": (*case.kits, details["kit"]),
                "replacements": (*case.replacements, event),
            }
        case "unblinded":
            return {"breaks": (*case.breaks, event)}
    raise ValueError(f"unknown kind {event.kind!r}")
