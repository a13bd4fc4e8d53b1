from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import CheckConstraint, text

from policystore.db import schema
from policystore.db.database import Database
from policystore.db.query import VIEWS
from policystore.db.settings import Settings
from policystore.migrations.declared import metadata

CONFIG = Path(__file__).parents[2] / "alembic.ini"


def test_migrations_and_models_agree(catalog):
    command.check(Config(CONFIG))  # raises if autogenerate finds a difference

    # Alembic does not compare check constraints.
    declared = {
        constraint.name
        for table in metadata.tables.values()
        for constraint in table.constraints
        if isinstance(constraint, CheckConstraint)
    }
    ours = [name for name in metadata.tables if not name.startswith("procrastinate_")]
    query = text(
        "SELECT conname FROM pg_constraint WHERE contype = 'c' "
        "AND conrelid::regclass::text = ANY(:tables)"
    )
    with catalog.database.transaction() as session:
        assert set(session.scalars(query, {"tables": ours})) == declared


def test_file_names_give_the_order_of_the_revisions():
    chain = ScriptDirectory.from_config(Config(CONFIG)).walk_revisions()
    assert tuple(script.revision for script in chain)[::-1] == schema.revisions()


@pytest.mark.parametrize("view", VIEWS)
def test_every_column_of_a_view_has_a_comment(store, view):
    columns = store.sql(
        "select attname, col_description(attrelid, attnum) as comment from pg_attribute "
        f"where attrelid = '{view}'::regclass"
    )
    assert columns
    assert [column["attname"] for column in columns if not column["comment"]] == []


@pytest.mark.parametrize("arguments", [["list"], ["db", "upgrade"], ["solve", "dp:T=5"]])
def test_a_newer_database_is_refused(catalog, cli, arguments):
    with catalog.database.transaction() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert "upgrade policystore" in cli(*arguments).error


def test_an_older_external_database_waits_to_be_upgraded(new_database, cli, monkeypatch):
    monkeypatch.setenv("POLICYSTORE_DATABASE_URL", new_database(empty=True))
    database = Database(Settings.load())
    with database.engine.begin() as connection:
        schema.upgrade(connection, "0001")
    database.close()
    assert "policystore db upgrade" in cli("list").error
    assert cli("db", "upgrade", "--json").json["previous_schema"] == "0001"
    assert cli("list", "--json").json == []
