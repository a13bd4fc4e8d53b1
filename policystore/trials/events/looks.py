"""The looks of a live trial, and a person's decision on their advice."""

from dataclasses import dataclass, field, replace
from typing import Self

from policystore.allocation.looks import hold
from policystore.errors import ConflictError, InputError
from policystore.trials.events.details import (
    PROBABILITY,
    ROUNDED,
    EventDetails,
    Replay,
    require_reason,
)
from policystore.trials.hash_chain import SealedEvent
from policystore.trials.state import TrialState


def look_due(trial: TrialState) -> EventDetails | None:
    """A look, if one has just become due. Each is held once, whatever is corrected later."""
    number, cohort = trial.next_look, trial.cohort
    if number is None or cohort.outcomes < trial.looks[number].outcomes:
        return None
    held = hold(trial.design, trial.looks, number, cohort.seen())
    if trial.design.stopping.binding:
        return BindingLookHeld(state=cohort.state(), stops=held.advice != "continue")
    assert held.z is not None and held.chance_better is not None and held.advice
    return AdvisoryLookHeld(
        look=number + 1,
        state=cohort.state(),
        z=held.z,
        chance_better=held.chance_better,
        advice=held.advice,
    )


@dataclass(frozen=True, kw_only=True)
class BindingLookHeld(EventDetails):
    """Under a protocol even this look only advises, as people must decide."""

    kind, format = "look", 1
    when_due = "the interim look"

    state: list[float] = field(metadata=ROUNDED)
    stops: bool

    @property
    def advice(self) -> str:
        return "efficacy" if self.stops else "continue"

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        if (number := trial.next_look) is None:
            raise ValueError("no look is due")
        look = replace(trial.looks[number], advice=self.advice)
        if self.stops and not trial.protocol:
            look = replace(look, decision="stop")
            trial.ended, trial.stopped_itself = "stopped", True
        trial.looks[number] = look

    def new_value(self, trial: TrialState) -> str:
        return self.advice


@dataclass(frozen=True, kw_only=True)
class AdvisoryLookHeld(EventDetails):
    kind, format = "advised", 2
    actions = ("look",)
    when_due = "a look"

    look: int  # from 1
    state: list[float] = field(metadata=ROUNDED)
    z: float
    chance_better: float = field(metadata=PROBABILITY)
    advice: str

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        trial.looks[self.look - 1] = replace(
            trial.looks[self.look - 1],
            z=self.z,
            chance_better=self.chance_better,
            advice=self.advice,
        )

    def new_value(self, trial: TrialState) -> str:
        return f"{self.advice}, z = {self.z:z.3f}"


@dataclass(frozen=True, kw_only=True)
class LookDecided(EventDetails):
    """A person's answer to all the looks that have recommended a stop."""

    kind, format = "decided", 2

    decision: str
    reason: str

    @classmethod
    def of(cls, trial: TrialState, decision: str, reason: str | None) -> Self | None:
        if decision not in ("stop", "continue"):
            raise InputError(f"the decision is stop or continue, not {decision!r:.40}")
        reason = require_reason(reason, f"for the decision to {decision}")
        if trial.decision_due:
            return cls(decision=decision, reason=reason)
        if trial.last_decision == decision:
            return None
        raise ConflictError(
            f"no look of trial {trial.name} awaits a decision; to end it anyway, use `trial stop`"
        )

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, self.decision, replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        for number in trial.undecided_looks:
            trial.looks[number] = replace(trial.looks[number], decision=self.decision)
        trial.last_decision = self.decision
        if self.decision == "stop":
            trial.ended = "stopped"

    def new_value(self, trial: TrialState) -> str:
        return self.decision
