import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from policystore import InputError, PolicyStoreWarning
from policystore.files.table_reader import read_rows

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


def test_a_formula_needs_a_calculated_value(tmp_path):
    book = openpyxl.Workbook()
    for row in (["patient", "value"], ["a", "=1+0"]):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="row 2: value is a formula that was never calculated"):
        read_rows(path, COLUMNS)

    def written(*values):
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["patient", "value", "unused"])
            for row, value in enumerate(values, start=1):
                sheet.write_row(row, 0, [f"P{row}", None, "=1+1"])
                sheet.write_formula(row, 1, "=1+0", None, value)
        return [row.number("value") for row in read_rows(path, COLUMNS)]

    assert written(0, 1) == [0, 1]
    for stand_in in (0, ""):
        with pytest.raises(InputError, match="never calculated"):
            written(stand_in, stand_in)


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("notes", [("x", "y"), ("x", ""), ("", "")])
def test_the_row_names_of_r_never_shift_the_columns(tmp_path, separator, notes):
    def table(quote):
        rows = [("'patient'", "'value'", "'note'"), ("'1'", "2", "5", notes[0])]
        rows += [("'2'", "1", "6", notes[1])]
        return "\n".join(map(separator.join, rows)).replace("'", quote)

    assert read(tmp_path, table('"')) == [("2", 5), ("1", 6)]
    if separator == "," or not any(notes):
        with pytest.raises(InputError, match=r"row\.names = FALSE"):
            read(tmp_path, table(""))
    else:
        assert read(tmp_path, table("")) == [("2", 5), ("1", 6)]


@pytest.mark.parametrize(
    "text",
    ["patient\tvalue\tnote\n2\t3\t1\t\n3\t4\t0\t", "site,patient,value,note\n1,7,2,5,\n2,7,3,5,"],
)
def test_row_names_that_could_be_a_separator_at_the_end_are_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"row\.names = FALSE"):
        read(tmp_path, text)


def test_what_only_resembles_row_names(tmp_path):
    assert read(tmp_path, "patient,value\n31,5,\n32,6,\n") == [("31", 5), ("32", 6)]
    assert read(tmp_path, "patient,value\n1,5,\n2,5,\n") == [("1", 5), ("2", 5)]
    assert read(tmp_path, '"","patient","value"\n"1",9,5\n') == [("9", 5)]
    with pytest.raises(InputError, match="row 3: its spaces"):
        read(tmp_path, "patient note value\n1 x 5\n2 6\n")


def test_the_index_and_the_column_numbers_of_pandas(tmp_path):
    frame = pd.DataFrame({"patient": ["007", "Zoë"], "value": [1.5, 2]})
    assert read(tmp_path, frame.to_csv()) == EXPECTED
    assert read(tmp_path, frame.reset_index(names="Unnamed: 0").to_csv()) == EXPECTED
    with pytest.warns(PolicyStoreWarning, match="column numbers that pandas writes"):
        read(tmp_path, pd.DataFrame([[3, 4]]).to_csv(index=False), positional=True)


@pytest.mark.parametrize("name", ["value.1", "value...3", "value_y", "weigth", "sC"])
def test_a_column_that_looks_meant_for_us_is_not_ignored_in_silence(tmp_path, name):
    (path := tmp_path / "file").write_text(f"patient,value,{name},value_date,site\n1,2,3,4,5\n")
    with pytest.warns(PolicyStoreWarning, match=f"'{name}' .* is ignored") as caught:
        read_rows(path, COLUMNS | {"weight": ()}, optional=["weight"], meant="s[a-h]")
    assert len(caught) == 1
