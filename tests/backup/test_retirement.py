"""After a move the trial goes on in one store, which has every event."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from policystore import ConflictError, ShardError
from policystore.db.backup.retirement import retiring
from policystore.trials.events.enrolment import PatientAllocated
from policystore.trials.storage import TrialLog, _append
from tests.workers.processes import execute, until

pytestmark = pytest.mark.filterwarnings("ignore::policystore.PolicyStoreWarning")


def test_no_event_falls_between_the_backup_and_the_retiring(store, moved_to, tmp_path):
    store.trials.create("t", "rpw:T=5000")
    given = []

    def recruit(site):
        with pytest.raises(ConflictError, match="retired"):
            for number in itertools.count():
                given.append(store.trials.allocate("t", f"{site}{number}").patient)

    with ThreadPoolExecutor() as pool:
        sites = pool.map(recruit, "abc")
        until(lambda: len(given) > 20)
        assert store.backup(tmp_path / "move.zip", retire=True).retired
        list(sites)
    restored, new = moved_to(tmp_path / "move.zip")
    with new:
        assert sorted(each.patient for each in new.trials.patients("t")) == sorted(given)
        assert restored.recruiting[0].head == store.trials.status("t").head
        assert new.trials.allocate("t", "next").sequence == len(given) + 1


def test_it_waits_for_an_event_that_is_written_but_not_committed(
    store, catalog, moved_to, tmp_path
):
    store.trials.create("t", "rpw:T=5")
    log, waiting = (
        TrialLog(catalog),
        "SELECT FROM pg_locks WHERE mode = 'ShareLock' AND NOT granted",
    )
    with ThreadPoolExecutor() as pool:
        with catalog.database.direct() as slow:
            with log.writing("t", "me") as draft:
                draft.add(PatientAllocated.of(draft.trial, log.rule(draft.trial), "1", None))
                event = draft.events.pop()
            _append(slow, 1, [event])
            backup = pool.submit(store.backup, tmp_path / "move.zip", retire=True)
            until(lambda: backup.done() or execute(catalog, waiting.replace("SELECT", "SELECT 1")))
        restored, new = moved_to(backup.result().file)
    new.close()
    assert restored.recruiting[0].allocated == 1


def test_a_retired_store_reads_until_that_is_undone_on_purpose(cli, store, moved_to, tmp_path):
    store.trials.create("t", "rpw:T=5")
    arm = store.trials.allocate("t", "1").arm
    assert "now retired" in cli("db", "backup", tmp_path / "move.zip", "--retire").out
    assert cli("db", "status", "--json").json["retired_at"]
    for command in ("allocate t 2", "record t 1 yes", "create u rpw:T=5", "close t"):
        assert "this store is retired" in cli("trial", *command.split()).error
    again = cli("trial", "allocate", "t", "1", "--json")
    assert (again.json["arm"], "was retired at" in again.err) == (arm, True)
    assert store.trials.audit("t").ok

    # Tonight's usual backup of the old store must not bring a second recruiting copy about.
    with (
        moved_to(store.backup(tmp_path / "nightly.zip").file)[1] as copy,
        pytest.raises(ConflictError),
    ):
        copy.trials.allocate("t", "2")

    assert "would fork" in cli("db", "unretire").error
    assert cli("db", "unretire", "--force", "--json").json == {"unretired": True}
    assert store.trials.allocate("t", "2").sequence == 2


def test_one_that_is_interrupted_does_not_undo_another(store, catalog, tmp_path):
    store.trials.create("t", "rpw:T=5")
    with suppress(KeyboardInterrupt), retiring(catalog.database):
        store.backup(tmp_path / "move.zip", retire=True)
        raise KeyboardInterrupt
    with pytest.raises(ConflictError, match="retired"):
        store.trials.allocate("t", "1")


def test_a_backup_that_fails_retires_nothing(store, moved_to, tmp_path):
    store.trials.create("t", "rpw:T=5")
    Path(store.solve("dp:T=5").shards[0]).write_bytes(b"rot")
    with pytest.raises(ShardError):
        store.backup(tmp_path / "move.zip", retire=True)
    assert store.trials.allocate("t", "1").sequence == 1
    restored, new = moved_to(tmp_path / "move.zip")
    new.close()
    assert not restored.retired
