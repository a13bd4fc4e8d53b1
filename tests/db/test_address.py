import pytest

from policystore.db.address import Address


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@/trials?host={nowhere}",
        "postgresql+psycopg://me:hunter2@/trials?host={nowhere}",
        "postgres://me@/trials?host={nowhere}&password=hunter2",
        "host={nowhere} user=me password=hunter2",
        "postgresql://me:x@hunter2@/trials?host={nowhere}&nonsense=1",
        "postgresql://me:hunter2/x@/trials?host={nowhere}",
        "postgresql://me:hunter2%zz@/trials?host={nowhere}",
        "mysql://me:hunter2@/trials",
    ],
)
@pytest.mark.parametrize("arguments", [["list"], ["db", "status"], ["db", "url"]])
def test_a_password_is_never_printed(url, arguments, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("POLICYSTORE_DATABASE_URL", url.format(nowhere=tmp_path))
    finished = cli(*arguments)
    assert finished.out.startswith("postgresql://me@") or finished.error
    assert "hunter2" not in finished.out + finished.err


def test_the_printed_url_reads_back():
    address = Address.parse("postgresql://a%40b:secret@127.0.0.1:6000/my%20db?sslmode=require")
    assert address.parameters["password"] == "secret"
    assert str(address) == "postgresql://a%40b@127.0.0.1:6000/my%20db?sslmode=require"
    assert "secret" not in repr(address)


@pytest.mark.parametrize(
    "key", ["sslpassword", "oauth_client_secret", "scram_client_key", "scram_server_key"]
)
def test_no_other_secret_is_printed(key):
    assert str(Address({"dbname": "d", key: "hunter2"})) == "postgresql:///d"
