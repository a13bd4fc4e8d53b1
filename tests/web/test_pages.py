import re

import pytest

from policystore.trials.documents import charts
from policystore.trials.storage import TrialLog
from tests.trials.running import run_trial, unguarded
from tests.web.clients import csrf, signed_in

CONFIRM = "/trials/t/allocate/confirm"


def test_forms_from_elsewhere_do_nothing(store, tokens, client):
    site, other = client(), client()
    ours, theirs = signed_in(site, tokens["Leeds"]), signed_in(other, tokens["York"])
    form = {"patient": "new", "confirmed": "on"}
    for fields, headers in [
        ({}, {}),
        (theirs, {}),
        ({"csrf": "é"}, {}),
        (ours, {"Origin": "https://elsewhere.example"}),
        (ours, {"Origin": "null"}),
        (ours, {"Sec-Fetch-Site": "same-site"}),
    ]:
        assert site.post(CONFIRM, data=form | fields, headers=headers).status_code == 403
    assert site.post(CONFIRM, data={"patient": "new"} | ours).status_code == 422
    assert site.post(CONFIRM.replace("/trials", "/v1/trials"), data=form).status_code == 404
    assert site.get("/v1/trials").status_code == 401  # a cookie is no use to the API
    borrowed = {"csrf": csrf(other.get("/sign-in")), "token": tokens["Sam"]}
    assert client().post("/sign-in", data=borrowed).status_code == 403
    assert store.trials.status("t").allocated == 3


def test_a_form_sent_twice_or_late_changes_nothing(store, tokens, client):
    site = client()
    fields = signed_in(site, tokens["Leeds"])
    path = "/trials/t/patients/1"
    outcome = fields | {"outcome": "success", "replaces": "pending", "reason": "x"}
    withdrawal = fields | {"action": "withdraw", "reason": "left", "seen": "1"}
    for _ in range(2):
        assert site.post(CONFIRM, data=fields | {"patient": "N", "confirmed": "on"}).is_success
        assert site.post(f"{path}/outcome", data=outcome).status_code == 303
        assert site.post(f"{path}/standing", data=withdrawal).status_code == 303
    assert store.trials.status("t").events == 7
    store.trials.record("t", "L1", 0, reason="review")
    store.trials.reinstate("t", "L1", reason="came back")
    assert site.post(f"{path}/outcome", data=outcome).status_code == 409
    assert site.post(f"{path}/standing", data=withdrawal).status_code == 409
    assert site.post(f"{path}/standing", data=withdrawal | {"action": "void"}).status_code == 403
    for sequence in (0, 3, 99):
        assert site.get(f"/trials/t/patients/{sequence}").status_code == 404
    assert store.trials.status("t").events == 9


def test_signing_out_ends_the_session_on_the_server(tokens, client):
    site, thief = client(), client()
    fields = signed_in(site, tokens["Leeds"])
    thief.cookies.update(site.cookies)
    assert thief.get("/").status_code == 200
    site.post("/sign-out", data=fields)
    assert thief.get("/").status_code == 303


def test_the_course_shows_no_figures_from_a_log_that_fails_its_audit(catalog, tokens, client):
    statistician = client()
    signed_in(statistician, tokens["Sam"])
    assert "Audit passed" in statistician.get("/trials/t").text
    with unguarded(catalog) as owner:
        owner.execute("UPDATE trial_event SET body = replace(body, 'L2', 'L9')")
    page = statistician.get("/trials/t").text
    assert re.search("Audit failed.*Event 3 was altered", page)
    assert "Aspirin" not in page
    assert statistician.get("/trials/t/export.zip").content.startswith(b"PK")


@pytest.mark.parametrize(
    ("design", "patients"), [("rpw:n=9", 9), ("fixed:n=9,arms=3,outcome=normal", 1)]
)
def test_the_chart_puts_each_arm_where_its_axis_says(store, catalog, design, patients):
    run_trial(store.trials, "t", design, patients=patients)
    trial, status = TrialLog(catalog).read("t"), store.trials.status("t")
    width = len(status.state) // len(status.arms)
    means = [
        (rest[0] if width == 3 else first / (first + rest[0])) if count else None
        for count, (first, *rest) in zip(
            status.allocated_by_arm, zip(*[iter(status.state)] * width, strict=True), strict=True
        )
    ]
    ends = (trial.records()[-1].probabilities, status.allocated_by_arm, means)
    for drawn, expected in zip(charts.course_charts(trial), ends, strict=True):
        (bottom, low), (top, high) = drawn.y_ticks[0], drawn.y_ticks[-1]
        span = float(high) - float(low)
        for line, value in zip(drawn.lines, expected, strict=True):
            assert bool(line) == (value is not None)
            if line:
                share = (bottom - float(line.rpartition(",")[2])) / (bottom - top)
                assert float(low) + share * span == pytest.approx(value, abs=span / 100)


def test_a_lookalike_is_asked_about_first_and_the_api_warns(store, tokens, client):
    site = client()
    fields = signed_in(site, tokens["Leeds"]) | {"patient": "l-01", "confirmed": "on"}
    for path in (CONFIRM.removesuffix("/confirm"), CONFIRM):
        page = site.post(path, data=fields).text
        assert "looks like <bdi>&#39;L1&#39;</bdi>" in page
        assert 'name="different" required' in page
    assert store.trials.status("t").allocated == 3
    for _ in range(2):
        assert 'id="arm"' in site.post(CONFIRM, data=fields | {"different": "on"}).text
    assert store.trials.status("t").allocated == 4

    def warning(patient):
        answer = client(tokens["Leeds"]).post("/v1/trials/t/allocations", json={"patient": patient})
        return answer.json().get("warning")

    assert "looks like 'L2'" in warning("L_2")
    assert warning("L_2") == warning("l_2") is not None  # a retry is warned as well
    assert warning("L3") is None
    assert "looks like" not in warning("L2")
    assert "another site" in warning("Y-1")
    assert "Y1" not in warning("Y-1")


def test_the_form_of_a_harm_says_which_answer_is_the_event(store, client):
    store.trials.create("h", "rpw:n=4,better=lower")
    store.trials.allocate("h", "P1")
    site, path = client(), "/trials/h/patients/1"
    fields = signed_in(site, store.tokens.create("Hull", role="site", trials=["h"]).token)
    choices = re.findall(r'name="outcome" value="(\w+)" required> ([^<]+)', site.get(path).text)
    assert choices == [("success", "No event (success)"), ("failure", "Event (failure)")]
    site.post(f"{path}/outcome", data=fields | {"outcome": "success"})
    assert store.trials.patients("h")[0].outcome == 0
    assert 'id="recorded">no event (success)' in site.get(path).text
