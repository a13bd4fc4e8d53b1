"""No kit goes to two patients or is given when unfit, and a patient who needs one gets it."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from policystore import ConflictError, NotFoundError, PolicyStoreWarning
from tests.trials.running import BLINDED, CONTACT, forge, packing_list, verified

WHY = {"reason": "a test"}
AT_LEEDS = {"site": "Leeds", **WHY}


def day(ahead):
    return str(datetime.now(UTC).date() + timedelta(ahead))


@pytest.fixture
def kits(tmp_path):
    return packing_list(tmp_path / "kits.csv")


def mark(trials, tmp_path, codes):
    (tmp_path / "unfit.csv").write_text("\n".join(["kit", *codes]))
    trials.kits("main", tmp_path / "unfit.csv", unusable=True, **WHY)


def on_shelf(trials, kits, arm):
    return [each.kit for each in trials.shelves("main", site="Leeds") if kits[each.kit][0] == arm]


@pytest.mark.parametrize("has_outcome", [False, True])
def test_a_patient_whose_kit_went_to_another_is_not_reinstated(start, kits, has_outcome):
    trials = start("rpw:n=9", BLINDED, patients=1)
    if has_outcome:
        verified(trials, "LEE-001", 1)
    for actor in ("Max", "Sam"):
        trials.void("main", "LEE-001", actor=actor, **WHY)
    trials.enter("main", "LEE-002", trials.patients("main")[0].kit, **WHY)
    with pytest.raises(ConflictError, match="held by 'LEE-001' and by another"):
        trials.reinstate("main", "LEE-001", **WHY)
    trials.replace_kit("main", "LEE-002", **WHY)
    for actor in ("Max", "Sam"):
        trials.reinstate("main", "LEE-001", actor=actor, **WHY)
    assert (trials.status("main").in_error, trials.audit("main").objections) == (0, [])


def test_a_kit_is_given_until_its_expiry_by_the_events_own_time(start, kits, catalog, tmp_path):
    expiries = {code: day((-2, 1)[number % 3 > 0]) for number, code in enumerate(kits)}
    rows = [f"{code},{arm},{site},{expiries[code]}" for code, (arm, site) in kits.items()]
    (tmp_path / "kits.csv").write_text("\n".join(["kit,arm,site,expiry", *rows]))
    with pytest.warns(PolicyStoreWarning, match="14 of the 40 kits have expired"):
        trials = start("fixed:n=30", BLINDED, patients=1)
    assert sum(each.expired for each in trials.supply("main")) == 14
    assert sum(each.in_stock for each in trials.supply("main")) == 25
    with pytest.raises(ConflictError, match="no kit could be given"):
        for _ in range(10):
            held = trials.patients("main")[0].kit
            assert expiries[held] == day(1)
            trials.replace_kit("main", "LEE-001", replaces=held, **WHY)
    assert trials.audit("main").ok
    forge(catalog, lambda events: events[1].update(time=f"{day(2)}T00:00:00.000000Z"))
    assert trials.audit("main").event == 2


def test_a_replacement_needs_only_a_kit_of_its_own_arm(start, kits, tmp_path):
    trials = start("rpw:n=9", BLINDED, CONTACT, patients=1)
    (patient,) = trials.patients("main")
    (other,) = {"Placebo", "Drug"} - {patient.arm}
    last, *rest = on_shelf(trials, kits, patient.arm)
    mark(trials, tmp_path, rest + on_shelf(trials, kits, other))
    assert trials.status("main").out_of_stock == ["Leeds"]
    assert trials.replace_kit("main", "LEE-001", **AT_LEEDS).kit == last
    with pytest.raises(ConflictError, match="no kit could be given at Leeds; contact Night desk"):
        trials.replace_kit("main", "LEE-001", replaces=last, **AT_LEEDS)
    assert trials.audit("main").ok


def test_a_site_cannot_sort_its_shelf_by_replacing(start, kits, tmp_path):
    trials = start("rpw:n=9", BLINDED, CONTACT, patients=3)
    for reason in ("dropped", "dropped again"):
        trials.replace_kit("main", "LEE-001", site="Leeds", reason=reason)
    assert trials.replace_kit("main", "LEE-001", site="Leeds", reason="dropped again").repeated
    verified(trials, "LEE-002", "Died")
    trials.withdraw("main", "LEE-003", **WHY)
    for patient, why in (("LEE-001", "2 times"), ("LEE-002", "outcome"), ("LEE-003", "withdrawn")):
        with pytest.raises(ConflictError, match=f"{why}.*contact Night desk"):
            trials.replace_kit("main", patient, **AT_LEEDS)
        assert not trials.replace_kit("main", patient, **WHY).repeated
    report = trials.report("main", tmp_path / "open.html", closed=False).read_text()
    assert "Kits replaced" in report
    assert re.findall(r'"number">([^<]*)</td>', report)[-2:] == ["5", "0"]


def test_the_code_break_names_the_callers_own_patients_who_match(start, kits):
    trials = start("rpw:n=9", BLINDED, CONTACT, patients=2)
    first = trials.patients("main")[1].kit
    second = trials.replace_kit("main", "LEE-002", **WHY).kit
    never_given = trials.shelves("main")[0].kit

    def refusal(text, site):
        with pytest.raises(NotFoundError, match=r"sealed sheet, and contact Night desk") as error:
            trials.unblind("main", text, site=site, **WHY)
        assert not re.search("Placebo|Drug", str(error.value))
        return str(error.value)

    for text in ("lee002", "LEE-2", "LEE_002", first, second.lower()):
        assert f"if you mean 'LEE-002' (kit {second})," in refusal(text, "Leeds")
        assert "if you mean" not in refusal(text, "York")
    assert "if you mean" not in refusal(never_given, "Leeds")
    assert trials.status("main").unblinded == []


@pytest.mark.parametrize("equal", [False, True])
@pytest.mark.parametrize(("design", "patients"), [("rpw:n=14", 0), ("rpw:n=14", 6), ("rpw:n=6", 6)])
def test_after_adding_what_supply_asks_for_no_site_is_low(
    start, kits, tmp_path, design, patients, equal
):
    trials = start(design, BLINDED, patients=patients)
    mark(trials, tmp_path, on_shelf(trials, kits, "Drug"))
    assert "Leeds" in trials.status("main").low_stock
    plan = trials.supply("main", equal=equal, path=tmp_path / "more.csv")
    assert (len({each.to_add for each in plan if each.site == "Leeds"}) == 1) or not equal
    trials.kits("main", tmp_path / "more.csv", **WHY)
    status = trials.status("main")
    assert (status.low_stock, status.out_of_stock, status.warnings) == ([], [], [])


def test_the_closed_report_has_no_warning_of_stock_and_no_command(start, kits, tmp_path):
    trials = start("rpw:n=20", BLINDED, patients=6)
    assert "is low on" in trials.status("main").warnings[0]
    report = trials.report("main", tmp_path / "closed.html", closed=True).read_text()
    assert "is low on" not in report and "`" not in report


def test_a_site_has_one_spelling(start, store, tmp_path):
    trials = start(patients=1)
    trials.allocate("main", "LEE-002", site="leeds")
    trials.enter("main", "LEE-003", "Drug", site="LEEDS ", **WHY)
    assert {each.site for each in trials.patients("main")} == {"Leeds"}
    report = trials.report("main", tmp_path / "open.html", closed=False).read_text()
    assert set(re.findall("(?i)leeds", report)) == {"Leeds"}
    tokens = [
        store.tokens.create(who, role="site", site=site, trials=["main"])
        for who, site in (("Ann", "Leeds"), ("Bob", "leeds"))
    ]
    assert {each.site for each in tokens} == {"Leeds"}
