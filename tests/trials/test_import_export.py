import csv
import json

import openpyxl
import pytest

from policystore import ConflictError, InputError, PolicyStoreWarning
from policystore.trials.running import Imported

PATIENTS = ["007", "7", "Zoë O'Neil", '=HYPERLINK("x")', "<b>,=1+1", "@a;=2"]


@pytest.fixture
def load(trials, tmp_path):
    trials.create("t", "rpw:n=8")
    for patient in PATIENTS:
        trials.allocate("t", patient)

    def load(text, written="utf-8", **options):
        (tmp_path / "in.csv").write_bytes(text.encode(written))
        return trials.import_outcomes("t", tmp_path / "in.csv", **options)

    return load


def outcomes(trials):
    return [each.outcome for each in trials.patients("t")]


def test_an_import_has_a_dry_run_and_is_harmless_to_repeat(trials, load):
    text = "Export\r\nOutcome;Site;Record ID\r\nYES;x;007\r\nfailure;x;7\r\nNA;x;screened\r\n"
    text += "1;x;zoë o'neil\r\n1;y;007\r\n"
    assert load(text, "utf-16", dry_run=True) == Imported(3, 0, 1, 1, True)
    assert outcomes(trials) == [None] * 6
    with pytest.warns(PolicyStoreWarning, match="cp1252"):
        assert load(text, "cp1252", dry_run=True).recorded == 3
    with pytest.raises(InputError, match=r"row 6: .*no patient"):
        load(text, "cp850")
    assert load(text, "cp850", encoding="cp850") == Imported(3, 0, 1, 1, False)
    assert outcomes(trials) == [1, 0, 1, None, None, None]
    head = trials.status("t").head
    assert load(text, "utf-8-sig") == Imported(0, 0, 4, 1, False)
    assert trials.status("t").head == head
    named = {"patient_column": "Code", "outcome_column": "day 28"}
    assert load("outcome,code,Day_28\n0,7,1", reason="review", **named).changed == 1
    assert trials.events("t")[-1].details["source"] == "in.csv"
    assert trials.audit("t").ok


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("07,1", "no patient '07'"),
        ("7,maybe", "'maybe'"),
        (",1", "identifier"),
        ("007,0", "another outcome in row 2"),
        ("Zoë O'Neil,0", "reason"),
    ],
)
def test_one_bad_row_is_named_and_nothing_is_imported(trials, load, row, words):
    trials.record("t", PATIENTS[2], 1)
    with pytest.raises(InputError, match=rf"in\.csv, row 3: .*{words}"):
        load(f"patient,outcome\n007,1\n{row}\n")
    assert outcomes(trials) == [None, None, 1, None, None, None]


def test_a_workbook_keeps_identifiers_as_it_shows_them(trials, load, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Patient", "Outcome"], [7, True], [7, 0.0], [PATIENTS[2], "Success"]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "in.xlsx")
    trials.import_outcomes("t", tmp_path / "in.xlsx")
    assert outcomes(trials)[:3] == [1, 0, 1]


def test_normal_outcomes(trials, tmp_path):
    trials.create("t", "fixed:n=3,outcome=normal,p=1")
    for patient in "abc":
        trials.allocate("t", patient)
    file = tmp_path / "in.csv"
    file.write_text("patient;outcome\na;-1,5\nb;2,5\nc;inf\n")
    with pytest.raises(InputError, match=r"row 4: .*finite"):
        trials.import_outcomes("t", file)
    file.write_text("patient;outcome\na;-1,5\nb;2,5\nc;0,5\n")
    trials.import_outcomes("t", file)
    assert trials.status("t").state == [3, 0.5, 2, 0, 0, 0]


def test_the_look_takes_imported_outcomes_in_order_of_allocation(trials, tmp_path):
    trials.create("t", "fixed:n=6,p=1,interim=0.05")
    for number in range(5):
        trials.allocate("t", f"P{number}")
    (tmp_path / "in.csv").write_text("patient,outcome\nP4,0\nP3,0\nP2,1\nP1,1\nP0,1\n")
    trials.import_outcomes("t", tmp_path / "in.csv")
    (look,) = [each for each in trials.events("t") if each.kind == "look"]
    assert look.details == {"state": [3, 0, 0, 0], "stops": False}
    assert trials.audit("t").ok


def test_exports_hold_no_formula_and_read_back(trials, load, tmp_path):
    for patient in PATIENTS:
        trials.record("t", patient, 1, reason="+cmd, -x")
    for name in ("out.csv", "out.json"):
        lines = trials.export("t", tmp_path / name).read_text("utf-8-sig").splitlines()
        for separator in ",;":
            cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
            assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]
    exported = json.loads((tmp_path / "out.json").read_text())
    assert [each["patient"] for each in exported["patients"]] == PATIENTS
    assert exported["events"][-1]["hash"] == exported["trial"]["head"]
    assert trials.import_outcomes("t", tmp_path / "out.csv").unchanged == len(PATIENTS)
    with pytest.raises(ConflictError, match="--force"):
        trials.export("t", tmp_path / "out.csv")
    with pytest.raises(InputError, match=r"\.csv, \.json or \.zip"):
        trials.export("t", tmp_path / "out.txt")
