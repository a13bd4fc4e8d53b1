"""What a protocol fixes beside the design: the endpoint in its own words, and who may enrol."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from policystore.allocation.traits import needs_truth
from policystore.designs import Design
from policystore.errors import InputError
from policystore.files import coding
from policystore.trials.kits.stock import Kit


@dataclass(frozen=True)
class Protocol:
    """The keys of a protocol file's `[endpoint]` and `[patients]`."""

    question: str
    success: str | None = None
    failure: str | None = None
    unit: str | None = None
    low: float | None = None
    high: float | None = None
    due_days: int | None = None
    verify: bool = True
    pattern: str | None = None
    example: str | None = None
    checklist: list[str] = field(default_factory=list)
    replace_voided: bool = False


class TrialSetup(NamedTuple):
    """All that a trial is started with."""

    name: str
    design: Design
    arms: tuple[str, ...]
    protocol: Protocol | None = None
    rehearsal: bool = False
    kits: Sequence[Kit] = ()


def check_runnable(design: Design) -> Design:
    if needs_truth(design):
        raise InputError(
            f"{design.name} needs the true means, so it can only be simulated; "
            "for a trial choose another design"
        )
    return design


def check_identifier(protocol: Protocol | None, patient: str) -> None:
    if protocol and protocol.pattern and not re.fullmatch(protocol.pattern, patient, re.ASCII):
        form = f"as in {protocol.example}" if protocol.example else protocol.pattern
        raise InputError(
            f"{patient!r} does not have the form of this trial's identifiers ({form}), so nothing "
            "was done; check it, with its capitals and hyphens"
        )


def due_on(protocol: Protocol | None, allocated_on: str) -> str | None:
    if protocol is None or protocol.due_days is None:
        return None
    return str(date.fromisoformat(allocated_on) + timedelta(protocol.due_days))


def out_of_range(protocol: Protocol | None, outcome: float | None) -> str | None:
    """Words for an outcome that the protocol does not expect."""
    if protocol is None or outcome is None:
        return None
    unit = f" {protocol.unit}" if protocol.unit else ""
    if protocol.low is not None and outcome < protocol.low:
        return f"{outcome:g} is below the lowest expected, {protocol.low:g}{unit}"
    if protocol.high is not None and outcome > protocol.high:
        return f"{outcome:g} is above the highest expected, {protocol.high:g}{unit}"
    return None


def outcome_words(protocol: Protocol | None, design: Design) -> tuple[str, str] | None:
    """What the outcomes 0 and 1 mean, if they are binary."""
    if design.outcome != "binary":
        return None
    good, bad = ("no event (success)", "event (failure)") if design.harm else ("success", "failure")
    if protocol and protocol.success and protocol.failure:
        good, bad = protocol.success, protocol.failure
    return (good, bad) if design.harm else (bad, good)


def in_words(protocol: Protocol | None, design: Design, outcome: float | None) -> str:
    if outcome is None:
        return "none"
    words = outcome_words(protocol, design)
    return words[int(outcome)] if words else repr(outcome)


def contradicts_codes(protocol: Protocol | None, design: Design) -> bool:
    """Whether the protocol's word for the outcome 1 is one such as No, or that for 0 is Yes."""
    words = outcome_words(protocol, design) or ()
    codes = coding.EVENT_WORDS | {coding.value_key(code): code for code in (0, 1)}
    return any(codes.get(coding.value_key(word), code) != code for code, word in enumerate(words))


def read_outcome(
    protocol: Protocol | None, design: Design, given: str | float | None
) -> float | None:
    """Under a protocol, yes and no could answer its question or name the event, so are refused."""
    words = outcome_words(protocol, design)
    if protocol is None or words is None or given is None:
        return coding.read_outcome(given, design.outcome, design.harm)
    key, keys = coding.value_key(given), list(map(coding.value_key, words))
    if key in keys:
        return keys.index(key)
    coded = not isinstance(given, str) or key in map(coding.value_key, (0, 1))
    if key in (*coding.VERDICTS, "pending") or (coded and not contradicts_codes(protocol, design)):
        return coding.read_outcome(given, "binary", design.harm)
    raise InputError(
        f"the outcome is {given!r:.40}; write {protocol.success} or {protocol.failure}"
    )
