"""Servers that are set up otherwise than ours."""

import pytest

import policystore
from policystore.db import schema
from policystore.db.database import Database
from policystore.db.settings import Settings

LATIN1 = "ENCODING 'LATIN1' LOCALE 'C'"


def test_a_managed_server_that_refuses_extensions(new_database):
    url = new_database(empty=True)
    with new_database.admin(url) as admin:
        admin.execute("""
            CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql
                AS $$ BEGIN RAISE insufficient_privilege; END $$;
            CREATE EVENT TRIGGER managed ON ddl_command_start WHEN TAG IN ('CREATE EXTENSION')
                EXECUTE FUNCTION refuse()
        """)
    with policystore.connect(database_url=url) as store:
        assert store.jobs() == []


def test_no_store_is_begun_in_latin1(new_database, store, tmp_path):
    url, backup = new_database(empty=True, options=LATIN1), store.backup(tmp_path / "b.zip")
    with pytest.raises(policystore.DatabaseError, match="encoding LATIN1"):
        policystore.connect(database_url=url)
    with pytest.raises(policystore.DatabaseError, match="encoding LATIN1"):
        policystore.restore(backup.file, database_url=url)


@pytest.mark.filterwarnings("ignore:trial t is recruiting")
def test_a_store_that_is_in_latin1_works_on_and_can_move(new_database, tmp_path):
    url, better = new_database(empty=True, options=LATIN1), new_database(empty=True)
    database = Database(Settings.load(database_url=url))
    with database.engine.begin() as connection:
        schema.upgrade(connection)
    database.close()
    with policystore.connect(database_url=url) as store:
        store.trials.create("t", "rpw:T=5")
        store.trials.allocate("t", "Zoë")
        with pytest.raises(policystore.InputError, match="cannot hold this text"):
            store.trials.allocate("t", "Łukasz")
        policystore.restore(store.backup(tmp_path / "b.zip").file, database_url=better)
    with policystore.connect(database_url=better) as store:
        assert store.trials.allocate("t", "Łukasz").sequence == 2
        assert store.trials.audit("t").ok


@pytest.mark.parametrize("where", ["database", "environment"])
def test_other_styles_of_dates_and_numbers(settings, new_database, cli, monkeypatch, where):
    styles = {"DateStyle": "German", "IntervalStyle": "sql_standard", "extra_float_digits": "-9"}
    value = cli("solve", "dp:T=7", "--json").json["value"]
    if where == "environment":
        monkeypatch.setenv("PGDATESTYLE", "SQL, DMY")
        monkeypatch.setenv("PGOPTIONS", " ".join(f"-c {k}={v}" for k, v in styles.items()))
    with new_database.admin(settings.database_url) as admin:
        for name, style in styles.items() if where == "database" else ():
            admin.execute(f"ALTER DATABASE {admin.info.dbname} SET {name} = '{style}'")
    assert cli("list", "--json").json[0]["value"] == value
    (row,) = cli("sql", "select value, solved_at, interval '1 day' from policies", "--json").json
    assert (row["value"], row["solved_at"][4]) == (value, "-")
