"""Events as they are stored and hashed. docs/reference/log-format.md fixes this for good."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from policystore.errors import PolicyStoreError

FORMAT = 2
"""The newest. An event has the oldest format that can hold it."""
TIME = "%Y-%m-%dT%H:%M:%S.%fZ"


class BrokenLogError(PolicyStoreError):
    """A trial's record cannot be trusted from the event `number` on."""

    def __init__(self, number: int, problem: str) -> None:
        super().__init__(number, problem)
        self.number = number
        self.finding = f"event {number} {problem}"

    def __str__(self) -> str:
        return f"{self.finding}; tell the sponsor, and compare the trial with a backup or bundle"


class Head(NamedTuple):
    """The end of a chain."""

    events: int
    hash: str


START = Head(0, "0" * 64)


class Link(NamedTuple):
    """An event as it is stored: a line of JSON and its SHA-256."""

    hash: str
    body: str


class Step(NamedTuple):
    """What an event says, before it has a place in a chain."""

    kind: str
    details: dict[str, Any]


@dataclass(frozen=True)
class Event:
    """One entry of a trial's log, chained to the one before by its hash."""

    number: int
    time: str
    actor: str
    kind: str
    details: dict[str, Any]
    previous: str
    hash: str

    @property
    def link(self) -> Link:
        fields = vars(self).copy()
        return Link(fields.pop("hash"), _canonical(fields))


ALLOCATIONS = ("allocated", "entered")
"""The kinds of event that bring a patient."""

_SINCE_FORMAT_2 = (
    *("advised", "decided", "paused", "resumed", "locked"),
    *("entered", "amended", "renamed", "transferred", "proposed", "checked", "retracted"),
    *("stocked", "marked", "replaced", "unblinded"),
)


def format_of(kind: str, details: dict[str, Any]) -> int:
    new = kind in _SINCE_FORMAT_2 or any(name in details for name in ("looks", "protocol", "kit"))
    return 2 if new else 1


def _canonical(fields: dict[str, Any]) -> str:
    return json.dumps(
        fields | {"format": format_of(fields["kind"], fields["details"])},
        sort_keys=True,
        separators=(",", ":"),
        ensure_ascii=False,
        allow_nan=False,
    )


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def seal(head: Head, step: Step, actor: str, now: datetime) -> Event:
    """The event that follows `head`."""
    fields: dict[str, Any] = {
        "number": head.events + 1,
        "time": now.astimezone(UTC).strftime(TIME),
        "actor": actor,
        "kind": step.kind,
        "details": step.details,
        "previous": head.hash,
    }
    return Event(**fields, hash=digest(_canonical(fields)))


def follow(links: Iterable[Link], head: Head = START) -> Iterator[Event]:
    """The events after `head`, each checked against its hash and the event before it."""
    for number, link in enumerate(links, head.events + 1):
        event = _open(link, number)
        if event.number != number:
            raise BrokenLogError(
                number, f"was removed or reordered: event {event.number} stands in its place"
            )
        if event.previous != head.hash:
            raise BrokenLogError(
                max(number - 1, 1), f"was altered: event {number} was chained to another hash"
            )
        head = Head(number, link.hash)
        yield event


def check_end(found: Head, recorded: Head) -> None:
    """Compare where a chain ends with where it is known to have ended."""
    if found.events < recorded.events:
        raise BrokenLogError(
            found.events + 1,
            f"was removed: the log ends at {found.events}, but had {recorded.events} events",
        )
    if found.events > recorded.events:
        raise BrokenLogError(recorded.events + 1, "lies past the recorded end of the log")
    if found.hash != recorded.hash:
        raise BrokenLogError(found.events, "was altered: its hash is not the recorded head")


def _open(link: Link, number: int) -> Event:
    if digest(link.body) != link.hash:
        raise BrokenLogError(number, "was altered: its text does not have its hash")
    try:
        fields = json.loads(link.body)
        if (version := fields.pop("format")) > FORMAT:
            raise PolicyStoreError(
                f"event {number} has format {version}, newer than this release; upgrade policystore"
            )
        # One spelling only, so that no two readers can take a body differently.
        if _canonical(fields) == link.body:
            return Event(**fields, hash=link.hash)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        pass
    raise BrokenLogError(number, "was altered: it is not written as an event")
