import os
import tracemalloc
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from psycopg.conninfo import make_conninfo

import policystore
from policystore.cli import main
from policystore.files.writing import to_json
from policystore.migrations.declared import metadata
from tests.servers import PASSWORD


def test_the_three_forms(cli):
    query = "select 1 as n, '=x%s' as text, 'NaN'::float as odd, 2.5::numeric as n;"
    assert cli("sql", query, "--json").json == [{"n": 1, "text": "=x%s", "odd": None, "n_4": 2.5}]
    assert cli("sql", query, "--csv").out == "n,text,odd,n_4\n1,'=x%s,,2.5\n"
    assert cli("sql", query).out.splitlines()[2].split() == ["1", "=x%s", "-", "2.5"]
    assert cli("sql", "select design, value from policies", "--csv").out == "design,value\n"
    assert 'column "nope" does not exist' in cli("sql", "select nope from policies").error


def test_no_table_can_be_read(store):
    for table in metadata.tables:
        with pytest.raises(policystore.InputError, match="permission denied"):
            store.sql(f"select * from {table}")


def test_a_query_cannot_write_or_widen_its_rights(store):
    store.solve("dp:T=3")
    for query in (
        "delete from policies returning design",
        "with gone as (delete from stored_table returning 1) select * from gone",
        "select 1; delete from policies",
        "commit; create table mine (x int)",
        "set transaction read write",
        "select 1 as x into temp mine",
        "select set_config('transaction_read_only', 'off', false)",
        "select set_config('role', 'policystore', false)",
        "select set_config('session_authorization', 'policystore', false)",
        "select set_config('role', 'none', false), query_to_xml('table shard', true, true, '')",
        "select pg_read_file('PG_VERSION')",
        "copy (select 1) to stdout",
        "alter role current_user password 'mine'",
        "",
    ):
        with pytest.raises(policystore.InputError):
            store.sql(query)
    assert store.sql("select design from policies") == [{"design": "dp:T=3"}]


def test_a_query_cannot_lift_its_time_limit(store):
    query = "select set_config('statement_timeout', '0', false), pg_sleep(600)"
    with pytest.raises(policystore.InputError, match=r"time limit of 0\.3 s"):
        store.sql(query, timeout=0.3)


def test_another_spelling_of_a_design_is_pointed_out(cli):
    query = "select * from results where method = 'exact' and design = '{}'"
    assert "as 'rpw:T=9'" in cli("sql", query.format("RPW:n=9")).err
    assert "rpw:T=9" not in cli("sql", query.format("rpw:T=9")).err


def test_an_owner_who_may_not_create_roles(new_database, cli, monkeypatch):
    url = new_database(empty=True)
    with new_database.admin(url) as admin:
        name = admin.info.dbname
        for role in ("owner", "reader"):
            admin.execute(f"CREATE ROLE {name}_{role} LOGIN PASSWORD '{PASSWORD}'")
        admin.execute(f"ALTER DATABASE {name} OWNER TO {name}_owner")
        owner, reader = (make_conninfo(url, user=f"{name}_{role}") for role in ("owner", "reader"))
        monkeypatch.setenv("POLICYSTORE_DATABASE_URL", owner)
        monkeypatch.delenv("POLICYSTORE_READER_URL", raising=False)
        assert "POLICYSTORE_READER_URL" in cli("sql", "select 1").error

        monkeypatch.setenv("POLICYSTORE_READER_URL", owner)
        assert "more than the views" in cli("sql", "select 1").error

        admin.execute(f"GRANT SELECT ON policies, results, jobs TO {name}_reader")
        monkeypatch.setenv("POLICYSTORE_READER_URL", reader)
        assert cli("sql", "select count(*) from policies", "--json").json == [{"count": 0}]

    # The variable is left over when the user turns to another store.
    monkeypatch.setenv("POLICYSTORE_DATABASE_URL", new_database())
    assert "not this store's database" in cli("sql", "select count(*) from policies").error


@pytest.mark.parametrize("form", [["--json"], ["--csv"], []])
@pytest.mark.slow
def test_the_command_holds_few_rows_in_memory(settings, form):
    def peak(rows):
        query = f"select i, repeat('x', 20000) as wide from generate_series(1, {rows}) i"
        tracemalloc.start()
        with (
            Path(os.devnull).open("w") as nowhere,
            redirect_stdout(nowhere),
            pytest.raises(SystemExit, match="0"),
        ):
            main(["sql", query, *form])
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)  # which imports
    assert peak(1000) < 10e6  # the rows take 20 MB


def test_streamed_json_is_laid_out_as_any_other(cli, store):
    for rows in range(3):
        query = f"select i, array[i, 2] as list, E'a\\nb' from generate_series(1, {rows}) i"
        assert cli("sql", query, "--json").out == to_json(store.sql(query)) + "\n"


def test_a_query_that_fails_late_prints_no_row(cli):
    done = cli("sql", "select 1 / (3 - i) from generate_series(1, 3) i", "--csv")
    assert (done.out, "division by zero" in done.error) == ("", True)
