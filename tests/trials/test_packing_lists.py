"""A packing list is read right or refused, and nothing in it that calls a kit unfit is ignored."""

import cProfile
import pstats
import random

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from policystore import InputError, PolicyStoreWarning, Stocked
from tests.trials.running import BLINDED, packing_list, protocol_file

WHY = {"reason": "a test"}
NUMBERS = random.Random(1).sample(range(1000, 10_000), 20)
ARMS = random.Random(2).sample(["Placebo", "Drug"] * 10, 20)


def write(path, **columns):
    """Twenty kits for Hull. A column given as None is left out."""
    columns = {"kit": [f"0{each}" for each in NUMBERS], "arm": ARMS, "site": "Hull"} | columns
    frame = pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})
    frame.to_csv(path, index=False)
    return path


def shelved(trials):
    return [each.kit for each in trials.shelves("main", site="Hull")]


@pytest.fixture
def more(start, tmp_path):
    packing_list(tmp_path / "kits.csv")
    start("rpw:n=9", BLINDED)
    return tmp_path / "more.csv"


@pytest.mark.parametrize("spelling", ["{}", "{}.0", "00{}"])
def test_a_list_whose_zeros_were_lost_names_the_same_kits(trials, more, spelling):
    trials.kits("main", write(more), **WHY)
    codes = [spelling.format(each) for each in NUMBERS]
    assert trials.kits("main", write(more, kit=codes), **WHY) == Stocked(0, 20)
    with pytest.raises(InputError, match="is repeated"):
        trials.kits("main", write(more, kit=["5", *codes[1:]]), **WHY)
    more.write_text(f"kit\n{codes[0]}\n")
    trials.kits("main", more, unusable=True, **WHY)
    assert shelved(trials) == sorted(f"0{each}" for each in NUMBERS[1:])


@pytest.mark.parametrize(
    ("code", "words"),
    [(str(NUMBERS[0]), "repeated from row 2"), ("3.208E+12", "spreadsheet"), ("7-Sep", "date")],
)
def test_a_twin_or_a_mangled_code_is_refused(trials, more, code, words):
    more.write_text(f"{write(more).read_text()}{code},Drug,Hull\n")
    with pytest.raises(InputError, match=f"row 22: .*{words}"):
        trials.kits("main", more, **WHY)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("QP release", "Approved", "Pending"),
        ("Recalled", "N", "Y"),
        ("Remarks", "second pallet", "box crushed, do not use"),
    ],
)
def test_a_column_that_may_call_a_kit_unfit_is_never_ignored(trials, more, heading, good, bad):
    write(more, **{heading: [good] * 18 + [bad] * 2})
    for marks in ({}, {"unusable": True}, {"usable": True}):
        with pytest.raises(InputError, match=f"--where '{heading}=VALUE'"):
            trials.kits("main", more, **marks, **WHY)
    added = trials.kits("main", more, where={heading: good}, **WHY)
    assert added.reading.rows == f"18 of 20, where {heading} is {good}"
    assert shelved(trials) == sorted(f"0{each}" for each in NUMBERS[:18])


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("Condition", "Good", "Leaking"), ("Stock status", "At site", "Awaiting tests")],
)
def test_an_inventory_is_no_list_of_kits_to_mark(trials, more, heading, good, bad):
    trials.kits("main", write(more), **WHY)
    write(more, **{heading: [bad] * 3 + [good] * 17})
    for marks in ({"unusable": True}, {"usable": True}):
        with pytest.raises(InputError, match="none was marked"):
            trials.kits("main", more, **marks, **WHY)
    assert trials.kits("main", more, unusable=True, where=f"{heading}={bad}", **WHY).changed == 3
    assert len(shelved(trials)) == 17


def test_a_filtered_sheet_is_refused(trials, more):
    trials.kits("main", write(more), **WHY)
    sheet = (book := openpyxl.Workbook()).active
    for row in [["Kit"], *([f"0{each}"] for each in NUMBERS)]:
        sheet.append(row)
    for row in range(5, 22):
        sheet.row_dimensions[row].hidden = True
    book.save(path := more.with_suffix(".xlsx"))
    with pytest.raises(InputError, match="filtered"):
        trials.kits("main", path, unusable=True, **WHY)


def test_the_columns_can_be_named_and_the_reading_is_shown(trials, more, cli):
    codes = [f"V{each}" for each in NUMBERS]
    write(more, kit=None, arm=None, site=None, Label=codes, Contents=ARMS, Depot="Hull")
    assert "--kit-column" in cli("trial", "kits", "main", more, "--reason", "new").error
    named = ["--kit-column", "label", "--arm-column", "Contents", "--site-column", "Depot"]
    shown = cli("trial", "kits", "main", more, *named, "--reason", "new").out
    assert "kit = Label, arm = Contents, site = Depot" in shown
    keys = 'kits = "more.csv"\nkit_column = "Label"\narm_column = "Contents"\nsite_column = "Depot"'
    protocol = protocol_file(more.parent, "rpw:n=9", BLINDED, ('kits = "kits.csv"', keys))
    assert trials.start(protocol, name="second").reading.columns["arm"] == "Contents"
    assert trials.shelves("second") == trials.shelves("main", site="Hull")


def test_a_serial_number_is_not_taken_for_the_code(trials, more):
    codes = [f"V{each}" for each in NUMBERS]
    write(more, kit=None, Code=range(1, 21), Label=codes)
    with pytest.raises(InputError, match="only numbers the rows"):
        trials.kits("main", more, **WHY)
    trials.kits("main", write(more, kit=None, Code=range(1, 21), **{"Bottle No": codes}), **WHY)
    assert shelved(trials) == sorted(codes)


def test_value_labels_are_read(trials, more):
    frame = pd.DataFrame(
        {"kit": NUMBERS, "arm": [1 + (arm == "Placebo") for arm in ARMS], "site": 4}
    )
    labels = {"arm": {1: "Drug", 2: "Placebo"}, "site": {4: "Hull"}}
    pyreadstat.write_sav(frame, path := str(more.with_suffix(".sav")), variable_value_labels=labels)
    trials.kits("main", path, **WHY)
    assert trials.events("main")[-1].details["kits"] == [
        [str(number), arm, "Hull"] for number, arm in zip(NUMBERS, ARMS, strict=True)
    ]


@pytest.mark.parametrize(
    ("heading", "written", "day"),
    [
        ("Use by", "28/02/2091", "2091-02-28"),
        ("EXP", "02/2092", "2092-02-29"),
        ("expiration_date", "Apr 2091", "2091-04-30"),
        ("expiry", "03/04/2091", None),
        ("expiry", "", None),
        ("Valid until (label)", "2091-01-01", None),
    ],
)
def test_an_expiry_is_read_or_refused(trials, more, heading, written, day):
    write(more, **{heading: written})
    if day is None:
        with pytest.raises(InputError, match=r"ambiguous|missing|--expiry-column"):
            trials.kits("main", more, **WHY)
    else:
        trials.kits("main", more, **WHY)
        assert {each.expiry for each in trials.shelves("main", site="Hull")} == {day}


@pytest.mark.filterwarnings("ignore::policystore.PolicyStoreWarning")
def test_a_kit_that_is_listed_again_keeps_its_expiry_unless_it_is_given_another(trials, more):
    trials.kits("main", write(more, expiry="2090-05-31"), **WHY)
    for site, written, day in (("Bath", None, "2090-05-31"), ("Hull", "2091-07-31", "2091-07-31")):
        trials.kits("main", write(more, arm=None, site=None), unusable=True, **WHY)
        trials.kits("main", write(more, site=site, expiry=written), **WHY)
        assert {each.expiry for each in trials.shelves("main", site=site)} == {day}
    assert trials.audit("main").ok


@pytest.mark.parametrize(
    "columns",
    [
        {"kit": [f"{arm[-1]}{each}" for arm, each in zip(ARMS, NUMBERS, strict=True)]},
        {"kit": [f"{each}/{arm[:2]}" for arm, each in zip(ARMS, NUMBERS, strict=True)]},
        {"expiry": [{"Drug": "2090-05-31", "Placebo": "2093-01-31"}[arm] for arm in ARMS]},
    ],
)
def test_a_mark_that_tells_the_arms_draws_a_warning(trials, more, columns):
    with pytest.warns(PolicyStoreWarning, match="could tell them apart"):
        trials.kits("main", write(more, **columns), **WHY)


def test_the_work_grows_with_the_sites_and_no_faster(trials, tmp_path):
    def calls(sites):
        packing_list(tmp_path / "kits.csv", 4, [f"Site {number}" for number in range(sites)])
        with cProfile.Profile() as profile:
            trials.start(protocol_file(tmp_path, "rpw:n=9", BLINDED), name=f"of {sites}")
        return pstats.Stats(profile).total_calls

    calls(1)  # which imports what is needed
    assert calls(500) < 10 * calls(50)
