"""A trial as its events leave it."""

import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from policystore.allocation import Patient
from policystore.allocation.inputs import Seen
from policystore.allocation.looks import Look
from policystore.designs import Design
from policystore.errors import NotFoundError
from policystore.files.coding import patient_key
from policystore.files.identifiers import Lookalikes
from policystore.trials.hash_chain import Event, Head
from policystore.trials.tally import Tally

FLAGS = {"withdrawn": "withdrawn", "voided": "in_error", "reinstated": None}
"""The kinds of event that change a patient's standing, and the standing that each leaves."""


@dataclass(frozen=True)
class PatientRecord:
    """`status` is pending, observed, withdrawn or in_error. Times are UTC."""

    sequence: int
    patient: str
    arm: str
    outcome: float | None
    status: str
    known_at: int | None  # patients allocated when the outcome first came
    site: str | None
    allocated_at: str
    recorded_at: str | None
    probabilities: tuple[float, ...]


@dataclass(frozen=True)
class Case:
    """What the log holds on one patient."""

    allocated: Event
    outcome: float | None = None  # kept, though not used, while the allocation is void
    known_at: int | None = None
    recorded: Event | None = None  # the event with which the outcome first came
    flag: str | None = None
    changed: int = 0  # the number of the patient's latest event

    @property
    def sequence(self) -> int:
        return self.allocated.details["sequence"]

    @property
    def patient(self) -> str:
        return self.allocated.details["patient"]

    @property
    def arm(self) -> str:
        return self.allocated.details["arm"]

    @property
    def site(self) -> str | None:
        return self.allocated.details["site"]

    @property
    def status(self) -> str:
        return self.flag or ("pending" if self.outcome is None else "observed")

    @property
    def counts(self) -> bool:
        """Whether there is an outcome that the rule and the analysis use."""
        return self.outcome is not None and self.flag != "in_error"

    def open_to(self, site: str | None) -> bool:
        """A site deals with its own patients and those of no site; None stands for the centre."""
        return site is None or self.site is None or patient_key(self.site) == patient_key(site)

    def record(self) -> PatientRecord:
        return PatientRecord(
            sequence=self.sequence,
            patient=self.patient,
            arm=self.arm,
            outcome=self.outcome if self.counts else None,
            status=self.status,
            known_at=self.known_at if self.counts else None,
            site=self.site,
            allocated_at=self.allocated.time,
            recorded_at=self.recorded.time if self.recorded and self.counts else None,
            probabilities=tuple(self.allocated.details["probabilities"]),
        )


class Ledger:
    """The sum of a trial's events. One that others may hold is copied before `apply`."""

    def __init__(self, created: Event, design: Design) -> None:
        self.created = created
        self.design = design
        self.name: str = created.details["name"]
        self.arms: tuple[str, ...] = tuple(created.details["arms"])
        self.seed: int = created.details["seed"]
        self.head = Head(1, created.hash)
        self.cases: list[Case] = []
        self.history: list[Patient] = []  # the cases as the rule takes them
        self.allocated = [0] * len(self.arms)
        self.tallies = [Tally()] * len(self.arms)  # of the outcomes in use
        self._burn_in = self.tallies.copy()  # the part of those that came from the burn-in
        self.changed_at = created.time
        self.look: bool | None = None
        planned = created.details.get("looks", ())
        self.looks = [Look(each["outcomes"], each["boundary"]) for each in planned[:-1]]
        self._ended: str | None = None
        self._places: dict[str, int] = {}
        self.lookalikes = Lookalikes()

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | dict | Lookalikes):
                setattr(twin, name, value.copy())
        return twin

    @property
    def status(self) -> str:
        """recruiting, full, stopped or closed."""
        return self._ended or ("recruiting" if len(self.cases) < self.design.size else "full")

    @property
    def next_look(self) -> int | None:
        """The place in `looks` of the first that is still to be held."""
        waiting = (at for at, look in enumerate(self.looks) if look.advice is None)
        return next(waiting, None) if self.status == "recruiting" else None

    @property
    def undecided(self) -> list[int]:
        """The places of the looks that recommend a stop, and that await a person's decision."""
        stops = (at for at, look in enumerate(self.looks) if look.advice not in (None, "continue"))
        return [at for at in stops if not self.looks[at].decision and self.status == "recruiting"]

    @property
    def patients(self) -> list[PatientRecord]:
        return [case.record() for case in self.cases]

    def find(self, patient: str) -> Case | None:
        place = self._places.get(patient_key(patient))
        return None if place is None else self.cases[place]

    def case(self, patient: str, site: str | None = None) -> Case:
        """The patient's case. To a site, another site's patient is as unknown as any."""
        case = self.find(patient)
        if case is None or not case.open_to(site):
            raise NotFoundError(
                f"trial {self.name} has no patient {patient!r}{' at this site' if site else ''}; "
                "check the identifier, with any leading zeros"
            )
        return case

    def resemblance(self, patient: str, site: str | None) -> str | None:
        """Words for the earlier patients whose identifiers look like this one. They name none of
        another site's."""
        own = self.find(patient)
        alike = map(self.case, self.lookalikes.of(own.patient if own else patient))
        earlier = [case for case in alike if own is None or case.sequence < own.sequence]
        names = [repr(case.patient) for case in earlier if case.open_to(site)]
        if len(names) < len(earlier):
            names.append("an identifier of another site")
        return " and ".join(names) or None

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
        details = event.details
        if event.kind == "allocated":
            self._places[patient_key(details["patient"])] = len(self.cases)
            self.lookalikes.add(details["patient"])
            self.cases.append(Case(event, changed=event.number))
            self.history.append(Patient(self.arms.index(details["arm"])))
            self.allocated[self.history[-1].arm] += 1
        elif event.kind == "recorded":
            self._change(event, self._with_outcome(self.case(details["patient"]), event))
        elif event.kind in FLAGS:
            self._change(event, replace(self.case(details["patient"]), flag=FLAGS[event.kind]))
        elif event.kind == "look":
            self.look = details["stops"]
            self._ended = "stopped" if self.look else None
        elif event.kind == "advised":
            held = {name: details[name] for name in ("z", "chance_better", "advice")}
            self.looks[details["look"] - 1] = replace(self.looks[details["look"] - 1], **held)
        elif event.kind == "decided":
            for at in self.undecided:
                self.looks[at] = replace(self.looks[at], decision=details["decision"])
            self._ended = "stopped" if details["decision"] == "stop" else None
        elif event.kind in ("stopped", "closed"):
            self._ended = event.kind
        else:
            raise ValueError(f"unknown kind {event.kind!r}")
        self.head, self.changed_at = Head(event.number, event.hash), event.time

    def _with_outcome(self, case: Case, event: Event) -> Case:
        outcome = event.details["outcome"]
        if outcome is None:
            return replace(case, outcome=None, known_at=None, recorded=None)
        if case.outcome is None:
            return replace(case, outcome=outcome, known_at=len(self.cases), recorded=event)
        return replace(case, outcome=outcome)

    def _change(self, event: Event, case: Case) -> None:
        place = case.sequence - 1
        self.cases[place] = replace(case, changed=event.number)
        arm = self.history[place].arm
        self._count(place, -1)
        if case.counts and case.recorded:
            self.history[place] = Patient(arm, case.outcome, case.known_at, case.recorded.number)
        else:
            self.history[place] = Patient(arm)
        self._count(place, 1)

    def _count(self, place: int, times: int) -> None:
        arm, outcome = self.history[place][:2]
        if outcome is not None:
            self.tallies[arm] = self.tallies[arm].plus(outcome, times)
            if place < self.design.arms * self.design.burn_in:
                self._burn_in[arm] = self._burn_in[arm].plus(outcome, times)
