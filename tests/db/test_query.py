import pytest

import policystore
from policystore.db.address import Address
from policystore.migrations.declared import metadata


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


def test_an_owner_who_may_not_create_roles(new_database, catalog, cli, monkeypatch):
    admin = Address.parse(new_database(empty=True))
    name = admin.parameters["dbname"]
    with admin.connect(autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {name}_owner LOGIN; CREATE ROLE {name}_reader LOGIN")
        connection.execute(f"ALTER DATABASE {name} OWNER TO {name}_owner")
        owner, reader = (
            str(Address(admin.parameters | {"user": f"{name}_{role}"}))
            for role in ("owner", "reader")
        )
        monkeypatch.setenv("POLICYSTORE_DATABASE_URL", owner)
        assert "POLICYSTORE_READER_URL" in cli("sql", "select 1").error

        monkeypatch.setenv("POLICYSTORE_READER_URL", owner)
        assert "more than the views" in cli("sql", "select 1").error

        connection.execute(f"GRANT SELECT ON policies, results, jobs TO {name}_reader")
        monkeypatch.setenv("POLICYSTORE_READER_URL", reader)
        assert cli("sql", "select count(*) from policies", "--json").json == [{"count": 0}]


def test_another_spelling_of_a_design_is_pointed_out(cli):
    query = "select * from results where method = 'exact' and design = '{}'"
    assert "as 'rpw:T=9'" in cli("sql", query.format("RPW:n=9")).err
    assert cli("sql", query.format("rpw:T=9")).err == ""
