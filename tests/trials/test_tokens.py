import pytest

from policystore.trials.tokens import Credentials


@pytest.fixture
def site(trials, cli):
    trials.create("t", "rpw:n=2")
    return cli(
        "token", "create", "Ann", "--role", "site", "--trial", "t", "--days", 2, "--json"
    ).json


def test_a_token_is_stored_hashed_and_ends_with_its_sessions(site, catalog, cli):
    credentials = Credentials(catalog)
    holder = credentials.holder(site["token"])
    session = credentials.open_session(holder)
    assert (holder.site, holder.trials) == ("Ann", ["t"])
    assert credentials.holder(session, of_session=True) == holder
    assert credentials.holder(session) is None
    with catalog.database.connect() as owner:
        stored = owner.execute("SELECT * FROM token, web_session").fetchall()
    shown = f"{stored} {cli('token', 'list', '--json').json}"
    assert site["token"][3:] not in shown
    assert session not in shown
    assert cli("token", "revoke", "Ann", "--json").json["revoked_at"]
    assert credentials.holder(site["token"]) is None
    assert credentials.holder(session, of_session=True) is None
    assert cli("token", "create", "Ann", "--role", "site", "--trial", "t").out.startswith("ps_")


def test_tokens_and_sessions_expire(site, catalog):
    credentials = Credentials(catalog)
    session = credentials.open_session(credentials.holder(site["token"]))
    with catalog.database.connect(autocommit=True) as owner:
        owner.execute("UPDATE web_session SET expires_at = expires_at - interval '8 hours'")
        assert credentials.holder(session, of_session=True) is None
        assert credentials.holder(site["token"])
        owner.execute("UPDATE token SET expires_at = expires_at - interval '2 days'")
        assert credentials.holder(site["token"]) is None


def test_what_the_token_commands_refuse(site, cli):
    for arguments, words in [
        ("create Ann --role auditor --trial t", "revoke it"),
        ("create Bo --role site --trial t --trial u", "no trial u"),
        ("create Bo --role auditor --trial t --site Leeds", "no site"),
        ("create Bo --role site --trial t --days 0", "days"),
        ("revoke Bo", "no token Bo"),
    ]:
        assert words in cli("token", *arguments.split()).error
    assert len(cli("token", "list", "--json").json) == 1
