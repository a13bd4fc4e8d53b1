"""Packing lists, the choice of a kit, stock, and the code break."""

import csv
from collections import Counter

import pytest
from scipy import stats

import policystore
from policystore import ConflictError, InputError, NotFoundError, PolicyStoreWarning, Stocked
from tests.trials.running import BLINDED, CONTACT, forge, packing_list, protocol_file, verified

WHY = {"reason": "a test"}


@pytest.fixture
def kits(tmp_path):
    return packing_list(tmp_path / "kits.csv")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("k0003,Drug,York", "row 42: the kit 'k0003' is repeated from row 5"),
        ("X1,Aspirin,York", "row 42: there is no arm 'Aspirin'"),
        ("X1,Drug,", "row 42: the site"),
        ("X1,Drug,Yrok", "'Yrok' has too few kits of Placebo: 0"),
    ],
)
def test_a_bad_packing_list_loads_nothing(trials, tmp_path, kits, row, words):
    protocol, good = (
        protocol_file(tmp_path, "rpw:n=9", BLINDED),
        (tmp_path / "kits.csv").read_text(),
    )
    (tmp_path / "kits.csv").write_text(f"{good}{row}\n")
    with pytest.raises(InputError, match=f"line 12: .*{words}"):
        trials.start(protocol)
    assert trials.list() == []
    packing_list(tmp_path / "kits.csv", first=100)
    trials.start(protocol)
    (tmp_path / "more.csv").write_text(f"{good}{row}\n")
    with pytest.raises(InputError, match=words):
        trials.kits("main", tmp_path / "more.csv", **WHY)
    assert trials.status("main").events == 1


def test_kits_are_added_once_and_marked(start, tmp_path, kits):
    trials, more = start("fixed:n=30", BLINDED), tmp_path / "more.csv"
    new = packing_list(more, 4, ["Hull"], first=100)
    assert [trials.kits("main", more, **WHY) for _ in range(2)] == [Stocked(8, 0), Stocked(0, 8)]
    more.write_text("kit,arm,site\nK0001,Drug,Hull\nK9,Drug,Hull\n")
    with pytest.raises(InputError, match="'K0001' is repeated"):
        trials.kits("main", more, **WHY)
    more.write_text("kit,arm,site,Status\nK8,Drug,Hull,OK\nK9,Drug,Hull,damaged\n")
    with pytest.raises(InputError, match=r"row 3: .* 'damaged'"):
        trials.kits("main", more, **WHY)
    more.write_text("\n".join(["Kit number", *new]))
    trials.kits("main", more, unusable=True, **WHY)
    with pytest.raises(ConflictError, match="too few kits"):
        trials.allocate("main", "HUL-001", site="Hull")
    trials.kits("main", more, usable=True, **WHY)
    assert trials.allocate("main", "HUL-001", site="hull").kit in new
    assert trials.audit("main").ok


def test_codes_that_follow_the_arms_draw_a_warning(trials, tmp_path):
    protocol = protocol_file(tmp_path, "rpw:n=9", BLINDED)
    for name, arm in (("runs", lambda n: n < 20), ("turns", lambda n: n % 2)):
        rows = "".join(f"{n},{('Placebo', 'Drug')[arm(n)]},Leeds\n" for n in range(40))
        (tmp_path / "kits.csv").write_text(f"kit,arm,site\n{rows}")
        with pytest.warns(PolicyStoreWarning, match="follow the arms"):
            trials.start(protocol, name=name, rehearsal=True)


def test_a_site_stops_at_a_secret_reserve_and_its_kits_come_in_no_order(trials, tmp_path):
    kits = packing_list(tmp_path / "kits.csv", 6, ["Leeds"])
    protocol, left, ranks = protocol_file(tmp_path, "fixed:n=40", BLINDED), Counter(), Counter()
    for name in map(str, range(24)):
        trials.start(protocol, name=name)
        with pytest.raises(ConflictError, match="too few kits") as refused:
            for number in range(13):
                assert trials.allocate(name, f"LEE-{number:03}", site="Leeds").arm is None
        assert "Drug" not in str(refused.value) and "Placebo" not in str(refused.value)
        patients = trials.patients(name)
        assert [kits[each.kit][0] for each in patients] == [each.arm for each in patients]
        left[6 - sum(each.arm == patients[-1].arm for each in patients)] += 1
        same_arm = sorted(code for code in kits if kits[code][0] == patients[0].arm)
        ranks[same_arm.index(patients[0].kit) // 2] += 1
        assert "is low on" in trials.status(name).warnings[0]
    assert left.keys() == {1, 2, 3}
    assert len(ranks) == 3 and stats.chisquare(list(ranks.values())).pvalue > 0.01


def test_a_replacement_is_of_the_same_arm_at_the_patients_site(start, kits):
    trials = start("rpw:n=9", BLINDED, patients=1)
    (before,) = trials.patients("main")
    second, again = (trials.replace_kit("main", "LEE-001", **WHY) for _ in range(2))
    assert (again.kit, again.repeated, second.repeated) == (second.kit, True, False)
    trials.transfer("main", "LEE-001", "York", **WHY)
    third, again = (
        trials.replace_kit("main", "LEE-001", replaces=second.kit, **WHY) for _ in range(2)
    )
    assert [kits[each.kit] for each in (second, third)] == [
        (before.arm, "Leeds"),
        (before.arm, "York"),
    ]
    assert before.kit != second.kit
    assert trials.allocate("main", "LEE-001", site="York").kit == third.kit == again.kit
    with pytest.raises(ConflictError, match="never given"):
        trials.replace_kit("main", "LEE-001", replaces="K9", **WHY)
    assert trials.audit("main").ok


def test_an_allocation_made_outside_uses_its_kit_up(start, kits):
    trials = start("rpw:n=9", BLINDED)
    one, two = (next(k for k in kits if kits[k] == (arm, "York")) for arm in ("Drug", "Placebo"))
    with pytest.raises(InputError, match="no kit 'Drug'"):
        trials.enter("main", "YOR-001", "Drug", **WHY)
    with pytest.raises(ConflictError, match="kept at York"):
        trials.enter("main", "YOR-001", one, site="Leeds", **WHY)
    trials.enter("main", "YOR-001", one.lower(), **WHY)
    with pytest.raises(ConflictError, match="another patient"):
        trials.enter("main", "YOR-002", one, **WHY)
    trials.void("main", "YOR-001", **WHY)
    trials.enter("main", "YOR-001", two, **WHY)
    trials.enter("main", "YOR-002", one, **WHY)
    found = [(each.arm, each.kit, each.site) for each in trials.patients("main")]
    assert found == [("Placebo", two, "York"), ("Drug", one, "York")]
    assert trials.audit("main").ok


def test_the_audit_replays_the_choice_of_kits(start, kits, catalog, tmp_path):
    trials = start("rpw:n=9", BLINDED, patients=2)
    first = trials.patients("main")[0]
    alike = next(
        k for k in sorted(kits, reverse=True) if kits[k] == kits[first.kit] and k != first.kit
    )
    forge(catalog, lambda events: events[1]["details"].update(kit=alike))
    for found in (
        trials.audit("main"),
        policystore.audit_bundle(trials.export("main", tmp_path / "a.zip")),
    ):
        assert (found.event, "has kit" in found.problem) == (2, True)
    forge(catalog, lambda events: events[1]["details"].update(kit=first.kit, kit_draw=0.5))
    assert trials.audit("main").event == 2


def test_the_code_is_broken_in_any_state_and_the_analysis_says_so(start, kits, store, tmp_path):
    trials = start("rpw:n=9", BLINDED, patients=4)
    verified(trials, "LEE-001", 1)
    with pytest.raises(NotFoundError):
        trials.unblind("main", "LEE-001", site="York", **WHY)
    with pytest.raises(InputError, match="reason"):
        trials.unblind("main", "LEE-001", reason=" ")
    for step, patient in zip(("pause", "close", "lock"), trials.patients("main"), strict=False):
        getattr(trials, step)("main", **WHY)
        shown = [
            trials.unblind("main", patient.patient, site="Leeds", actor="Doc", **WHY)
            for _ in range(2)
        ]
        assert shown[0] == shown[1]
        assert (shown[0].arm, shown[0].kit) == (patient.arm, patient.kit)
    assert len(trials.trail("main", action="unblinded")) == 3
    assert sum(each.actor == "Doc" for each in trials.accesses("main")) == 6
    assert store.analyse_trial("main", reps=99).unblinded == ["LEE-001", "LEE-002", "LEE-003"]
    assert trials.audit("main").ok
    store.backup(tmp_path / "moved.zip", retire=True)
    with pytest.raises(ConflictError, match="sealed sheet"):
        trials.unblind("main", "LEE-004", **WHY)


def test_a_generated_list_starts_the_trial_and_sees_it_through(trials, tmp_path):
    protocol, path = protocol_file(tmp_path, "crdp:T=30", BLINDED, CONTACT), tmp_path / "kits.csv"
    plan = trials.supply(protocol, sites=["Leeds", "York"], path=path)
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    assert Counter((row["site"], row["arm"]) for row in rows) == {
        (each.site, each.arm): each.needed for each in plan
    }
    with pytest.warns(PolicyStoreWarning) as caught:
        trials.start(protocol)
    assert all("--public-designs" in str(each.message) for each in caught)
    for number in range(30):
        patient = f"LEE-{number:03}"
        trials.allocate("main", patient, site=("Leeds", "York")[number % 2])
        verified(trials, patient, trials.patients("main")[-1].arm == "Drug")
    after = trials.supply("main")
    assert (sum(each.given for each in after), {each.to_add for each in after}) == (30, {0})
    sheets = trials.sheets("main", tmp_path / "sheets.html", site="york").read_text()
    assert [row["kit"] in sheets for row in rows] == [row["site"] == "York" for row in rows]


def test_every_reading_of_unblinded_data_is_logged_outside_the_chain(start, kits, cli, tmp_path):
    trials = start("rpw:n=9", BLINDED, patients=1)
    verified(trials, "LEE-001", 1)
    head = trials.status("main").head
    for command in (
        *(f"{each} main" for each in ("status", "patients", "events", "trail", "audit", "supply")),
        *("list", "analyse main --reps 99", f"export main {tmp_path}/a.csv"),
        *(f"report main --closed -o {tmp_path}/a.html", f"sheets main -o {tmp_path}/b.html"),
    ):
        count = len(trials.accesses("main"))
        assert cli("trial", *command.split()).status == 0
        assert len(trials.accesses("main")) == count + 1, command
    assert trials.status("main").head == head


def test_a_rehearsal_shows_the_arm_of_no_real_kit(start, kits):
    trials = start("rpw:n=9", BLINDED, patients=3, rehearsal=True)
    assert all(each.kit.startswith("PRACTICE-") for each in trials.patients("main"))
    assert {each.in_stock + each.given for each in trials.supply("main")} == {10}


def test_a_kit_that_went_out_in_an_outage_and_was_then_allocated(start, kits):
    trials = start("rpw:n=9", BLINDED, patients=1)
    (allocated,) = trials.patients("main")
    with pytest.raises(ConflictError, match="replaced first"):
        trials.enter("main", "LEE-008", allocated.kit, **WHY)
    trials.replace_kit("main", "LEE-001", **WHY)
    trials.enter("main", "LEE-008", allocated.kit, **WHY)
    assert (trials.patients("main")[1].arm, trials.audit("main").ok) == (allocated.arm, True)


def test_kits_listed_for_a_mistyped_site_are_mended(start, kits, tmp_path):
    trials, more = start("rpw:n=9", BLINDED), tmp_path / "more.csv"
    packing_list(more, 4, ["Leds"], first=100)
    with pytest.warns(PolicyStoreWarning, match="Leds had no kit"):
        trials.kits("main", more, **WHY)
    trials.kits("main", more, unusable=True, **WHY)
    packing_list(more, 4, ["Leeds"], first=100)
    assert trials.kits("main", more, **WHY).changed == 8
    assert {(each.site, each.in_stock) for each in trials.supply("main")} == {
        ("Leeds", 14),
        ("York", 10),
    }
    assert (trials.status("main").warnings, trials.audit("main").ok) == ([], True)
