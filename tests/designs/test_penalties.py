import pytest

from policystore import InputError
from policystore.designs import parse_design

HEADER = "sA,fA,sB,fB,penalty\n"


def design_with(tmp_path, text, name="Costs, 2.csv"):
    (tmp_path / name).write_text(text)
    return parse_design(f'dp:T=6,penalties="{tmp_path / name}"')


def test_the_key_follows_the_contents_and_not_the_file(tmp_path):
    one = design_with(tmp_path, HEADER + "1,0,0,0,2.5\n0,0,3,3,1\n")
    same = design_with(tmp_path, "Penalty;FB;SB;FA;SA\n1;3;3;0;0\n2,5;0;0;0;1\n0;1;1;1;1", "b.csv")
    other = design_with(tmp_path, HEADER + "1,0,0,0,2.5\n0,0,3,3,2\n")
    assert one.penalties.rows == ((0, 0, 3, 3, 1.0), (1, 0, 0, 0, 2.5))
    assert one.tables == same.tables
    assert one.tables[0].key != other.tables[0].key


def test_the_largest_penalty_widens_the_tie_tolerance(tmp_path):
    (spec,) = design_with(tmp_path, HEADER + "1,0,0,0,94\n").tables
    assert spec.tie_tolerance == pytest.approx(1e-12, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,0,0,0,-3", "row 2: a penalty is the amount to subtract"),
        ("1,0,0,0,3\n1,0,0,0,4", "row 3: this state already has"),
        ("1.5,0,0,0,3", "row 2: counts in a state are whole"),
        ("4,3,0,0,3", "past T=6"),
        ("", "lists no states"),
    ],
)
def test_bad_files(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        design_with(tmp_path, HEADER + rows)
