import psycopg
import pytest

from policystore import InputError
from policystore.catalog import Catalog
from policystore.db.settings import Settings
from policystore.trials import hash_chain
from policystore.trials.running import Trials
from policystore.trials.storage import TrialLog
from tests.trials.running import run_trial


def test_postgresql_keeps_a_trial_append_only(trials, catalog):
    run_trial(trials, "t", "rpw:n=2")
    with catalog.database.connect(autocommit=True) as owner:
        for table, column in (("trial", "events"), ("trial_key", "key"), ("trial_event", "hash")):
            for statement in (
                f"UPDATE {table} SET {column} = {column}",
                f"DELETE FROM {table}",
                f"TRUNCATE {table} CASCADE",
            ):
                with pytest.raises(psycopg.errors.RestrictViolation, match="append-only"):
                    owner.execute(statement)
    assert trials.audit("t").events == 5


def test_postgresql_refuses_an_event_out_of_place(trials, catalog):
    run_trial(trials, "t", "rpw:n=3", patients=1)
    stored = TrialLog(catalog).stored("t")

    def insert(head, sequence, key):
        event = hash_chain.seal(
            head,
            format=1,
            kind="allocated",
            details={"sequence": sequence},
            actor="x",
            now=stored.now,
        )
        with catalog.database.connect() as owner:
            owner.execute(
                "INSERT INTO trial_event SELECT id, %s, %s, %s, %s, %s FROM trial",
                (event.number, *event.link, sequence, key),
            )
        return hash_chain.Head(event.number, event.hash)

    head = stored.head
    for wrong in [
        (head._replace(events=4), 2, "new"),
        (head._replace(hash="0" * 64), 2, "new"),
        (head, 1, "new"),
        (head, 3, "new"),
        (head, 2, "p1"),
        (head, 2, None),
    ]:
        with pytest.raises(psycopg.IntegrityError):
            insert(*wrong)
    head = insert(insert(head, 2, "second"), 3, "third")
    with pytest.raises(psycopg.IntegrityError, match="free place"):
        insert(head, 4, "one too many")


def test_a_copy_in_any_order_and_time_zone_passes_its_audit(trials, catalog, new_database):
    run_trial(trials, "t", "thompson:n=4,outcome=normal", arms=["Plaçebo", "薬"])
    trials.record("t", "P1", 1e22, reason='a "quoted" \\ reason')
    other = Catalog(Settings.load(database_url=new_database()))
    with catalog.database.connect() as source, other.database.connect() as target:
        target.execute(f"ALTER DATABASE {target.info.dbname} SET timezone = 'Asia/Kathmandu'")
        for table in ("trial", "trial_key", "trial_event"):
            with (
                source.cursor().copy(
                    f"COPY (SELECT * FROM {table} ORDER BY 2 DESC) TO STDOUT"
                ) as a,
                target.cursor().copy(f"COPY {table} FROM STDIN") as b,
            ):
                for rows in a:
                    b.write(rows)
    copied = Trials(other)
    assert copied.audit("t").ok
    assert copied.audit("t") == trials.audit("t")
    for each in (trials, copied, trials):
        each.withdraw("t", f"P{len(each.events('t')) - 9}", reason="to compare the clocks")
    before, after = trials.events("t")[-2:]
    assert before.time <= copied.events("t")[-1].time <= after.time
    other.close()


def test_sql_reads_no_key_token_or_patient(trials, store):
    run_trial(trials, "t", "rpw:n=2")
    for table in ("trial", "trial_key", "trial_event", "token", "token_trial", "web_session"):
        with pytest.raises(InputError, match="permission denied"):
            store.sql(f"select * from {table}")
