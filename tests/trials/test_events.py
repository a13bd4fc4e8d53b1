"""Each kind of event is one class, and nothing but that class decides what is stored."""

import dataclasses
import json
import re
import zipfile

import pytest

import policystore
from policystore.trials import hash_chain, protocol
from policystore.trials.events import KINDS, EventDetails, creation, details_of
from policystore.trials.hash_chain import Link
from policystore.trials.storage import TrialLog
from tests.manual import ROOT, page
from tests.trials.running import forge

BUNDLES = sorted(ROOT.glob("tests/frozen/*/bundle*.zip"))


def frozen_events():
    for bundle in BUNDLES:
        lines = zipfile.ZipFile(bundle).read("events.txt").decode().splitlines()
        yield from hash_chain.follow(Link(line[:64], line[65:]) for line in lines)


def test_every_kind_is_frozen_and_is_written_again_byte_for_byte():
    kinds = set()
    for event in frozen_events():
        details = details_of(event)
        again = dataclasses.replace(event, format=details.stored_format(), details=details.stored())
        assert hash_chain.digest(again.body) == event.hash
        kinds.add(event.kind)
    assert KINDS.keys() - kinds <= {"withdrawn", "stopped"}  # the frozen databases hold the first
    assert max(each.format for each in KINDS.values()) == hash_chain.FORMAT


def test_the_manual_lists_every_kind_and_field():
    rows = re.findall(r"(?m)^\| (`.*?) \| (.*) \|$", page("reference/log-format.md"))
    for kind, details in KINDS.items():
        (described,) = [text for names, text in rows if f"`{kind}`" in names]
        assert [
            each.name for each in dataclasses.fields(details) if f"`{each.name}`" not in described
        ] == []


def test_a_new_field_of_the_public_protocol_changes_no_log(start, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Later(protocol.Protocol):
        funder: str = "a charity"

    monkeypatch.setattr(creation, "Protocol", Later)
    assert policystore.audit_bundle(ROOT / "tests/frozen/0.2.0/bundle-locked.zip").problem is None
    trials = start()
    assert trials.status("main").protocol.funder == "a charity"
    assert "funder" not in trials.events("main")[0].details["protocol"]
    assert trials.audit("main").problem is None


def test_a_public_event_gives_the_line_that_was_hashed(start, catalog):
    trials = start(patients=1)
    assert [each.link for each in trials.events("main")] == TrialLog(catalog).stored("main").links


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda event: event.update(format=2), "not written as an event"),
        (lambda event: event.update(kind="unheard of"), "no such unheard of was due"),
        (lambda event: event["details"].pop("site"), "no such allocated was due"),
        (lambda event: event["details"].update(kit=None), "no such allocated was due"),
    ],
)
def test_an_event_that_no_class_would_write_fails_the_audit(start, catalog, edit, words):
    trials = start(patients=1)
    forge(catalog, lambda events: edit(events[1]))
    assert words in trials.audit("main").problem


@pytest.fixture
def note_added():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class NoteAdded(EventDetails):
        kind, format = "noted", 2

        text: str

        def apply(self, trial, event):
            pass

        def replay(self, replay):
            return NoteAdded(text=self.text.strip())

        def new_value(self, trial):
            return self.text

    yield NoteAdded
    del KINDS["noted"]


def test_a_new_kind_needs_only_its_class(start, catalog, note_added, tmp_path):
    trials = start(patients=1)
    for text in ("seen", " not as it would be written"):
        with TrialLog(catalog).writing("main", "Max") as transaction:
            transaction.add(note_added(text=text))
    assert [row.new for row in trials.trail("main", action="noted")][:1] == ["seen"]
    exported = json.loads(trials.export("main", tmp_path / "t.json").read_text())
    assert exported["events"][2]["details"] == {"text": "seen"}
    assert trials.audit("main").problem.startswith("event 4 has text")
