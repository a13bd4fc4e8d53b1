"""Events that change a trial's status: pausing and resuming it, and the steps to its end."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

from policystore.errors import ConflictError
from policystore.trials.events.details import SECRET, EventDetails, Replay, require_reason
from policystore.trials.hash_chain import BrokenLogError, SealedEvent
from policystore.trials.state import TrialState


class _StatusChanged(EventDetails):
    def old_value(self, trial: TrialState) -> str:
        return trial.status

    def new_value(self, trial: TrialState) -> str:
        return trial.status


@dataclass(frozen=True, kw_only=True)
class _PausedOrResumed(_StatusChanged):
    pauses: ClassVar[bool]

    reason: str

    @classmethod
    def of(cls, trial: TrialState, reason: str | None) -> Self | None:
        reason = require_reason(reason, f"why trial {trial.name} is {cls.kind}")
        if trial.ended:
            raise ConflictError(
                f"trial {trial.name} is {trial.ended}, so its recruitment is over for good, "
                f"and cannot be {cls.kind}"
            )
        return None if trial.paused == cls.pauses else cls(reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        trial.paused = self.pauses


class TrialPaused(_PausedOrResumed):
    kind, format = "paused", 2
    pauses = True


class TrialResumed(_PausedOrResumed):
    kind, format = "resumed", 2
    pauses = False


@dataclass(frozen=True, kw_only=True)
class TrialStopped(_StatusChanged):
    kind, format = "stopped", 1

    reason: str

    @classmethod
    def of(cls, trial: TrialState, reason: str | None) -> Self | None:
        reason = require_reason(reason, f"why trial {trial.name} stops")
        return cls(reason=reason) if trial.could_recruit else None

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        trial.ended = "stopped"


@dataclass(frozen=True, kw_only=True)
class TrialClosed(_StatusChanged):
    """Closing publishes the key, as no draw from it can be used again."""

    kind, format = "closed", 1

    key: str = field(metadata=SECRET)
    reason: str | None

    @classmethod
    def of(cls, trial: TrialState, key: bytes, reason: str | None) -> Self | None:
        return None if trial.closed else cls(key=key.hex(), reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        if replay.key is None:
            raise BrokenLogError(replay.event.number, "has a key that event 1 does not commit to")
        return self.of(replay.trial, replay.key, replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        trial.ended = "closed"


@dataclass(frozen=True, kw_only=True)
class TrialLocked(_StatusChanged):
    kind, format = "locked", 2

    reason: str

    @classmethod
    def of(cls, trial: TrialState, reason: str | None) -> Self | None:
        reason = require_reason(reason, f"why trial {trial.name} is locked")
        if not trial.closed:
            raise ConflictError(
                f"trial {trial.name} is not closed; have it closed, and then lock it"
            )
        return None if trial.status == "locked" else cls(reason=reason)

    def replay(self, replay: Replay) -> Self | None:
        return self.of(replay.trial, replay.reason)

    def apply(self, trial: TrialState, event: SealedEvent) -> None:
        trial.ended = "locked"
