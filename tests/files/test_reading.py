import openpyxl
import pytest

from policystore import InputError
from policystore.files.reading import read_rows

COLUMNS = {"patient": ("subject id",), "value": ()}
CLEAN = "patient,value\n007,1.5\nZoë,2\n"
EXPECTED = [("007", 1.5), ("Zoë", 2.0)]


def read(tmp_path, data, **options):
    (tmp_path / "file").write_bytes(data.encode() if isinstance(data, str) else data)
    rows = read_rows(tmp_path / "file", COLUMNS, **options)
    return [(row.cells["patient"], row.number("value")) for row in rows]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("ë", "e\u0308"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Export of site 4, March\n\n Value , Subject_ID ,,\n1.5, 007,,\n,,,\n2,Zoë \n\n",
        "patient,value\n007,1.5\npatient,value\nZoë,2",
        b"patient,value,note\n007,1.5,caf\xe9\nZo\xc3\xab,2,\n",
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    assert read(tmp_path, data) == EXPECTED


def test_the_rest_of_a_file_settles_what_a_mark_means(tmp_path):
    assert read(tmp_path, "patient;value\na;1,234\nb;0,5") == [("a", 1.234), ("b", 0.5)]
    assert read(tmp_path, "patient,value\na,1.234") == [("a", 1.234)]


def test_a_code_page_is_named_and_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"row 3: .*not UTF-8"):
        read(tmp_path, CLEAN.encode("cp1252"))
    assert read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252") == EXPECTED


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (["Outcomes"], [], ["Patient", "Value"], [7, 1.5], ["Zoë", 2]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == EXPECTED

    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        read(tmp_path, (tmp_path / "book.xlsx").read_bytes())
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes(), sheet="Data") == EXPECTED


def test_a_formula_that_was_never_worked_out_is_no_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in (["patient", "value"], ["a", "=1+0"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    (row,) = read_rows(tmp_path / "book.xlsx", COLUMNS)
    assert row.cells == {"patient": "a", "value": "=1+0"}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "no header row"),
        ("patient,result\n1,2", "columns patient, value"),
        ("patient,value,Value\n1,2,3", "could each be the value column"),
        ("patient,value\n1,2,5", "row 2: it has more cells"),
        ("patient;value\n1;1,234", "decimals or thousands"),
        ("patient;value\n1;0,5\n2;1.500", "row 3: .*decimals or thousands"),
        ("patient,value\n1,inf", "row 2: value must be a finite number"),
        ('value,patient\n1,"a\n2,b\n', "never closed"),
        ("patient,value\n" + "1,2\n" * 4, "more than 3 rows"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data, limit=3)
