import codecs
from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from policystore.errors import InputError
from policystore.workers import grid as grid_module
from policystore.workers.expansion import plan_file
from policystore.workers.grid import read_grids

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))


def designs(path):
    return [design for grid in read_grids(str(path)) for design in grid.designs()]


def test_lists_are_crossed_and_tables_are_joined(grid):
    path = grid(
        'family = ["dp", "rdp"]\nT = [10, 20]\nprior = "2:5"\n'
        '[[grid]]\ndesign = ["crdp:T=8,l=2", "dp:T=9"]\nS = 1e6\nanticipate = false'
    )
    assert designs(path) == [
        *(f"{family}:T={size},prior=2:5" for family in ("dp", "rdp") for size in (10, 20)),
        "crdp:T=8,l=2,S=1000000.0,anticipate=no",
        "dp:T=9,S=1000000.0,anticipate=no",
    ]


@given(first=st.integers(0, 99), step=st.integers(1, 20), span=st.integers(0, 99))
def test_a_range_counts_in_decimal_and_includes_its_end(tmp_path_factory, first, step, span):
    path = tmp_path_factory.getbasetemp() / "range.toml"
    ends = f"from = {first / 100}, to = {(first + span) / 100}, step = {step / 100}"
    path.write_text(f'[[grid]]\nfamily = "rdp"\np = {{{ends}}}')
    found = [float(design.partition("=")[2]) for design in designs(path)]
    assert found == [each / 100 for each in range(first, first + span + 1, step)]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("grid", "Grid").replace("family", "FAMILY").encode(),
        lambda text: text.replace("[[grid]]", "[grid]").replace(" ", "\xa0").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, save):
    path = tmp_path / "grid.toml"
    path.write_bytes(save('# Étude\n[[grid]]\nfamily = "crdp"\nT = [10, 20]\n'))
    assert designs(path) == ["crdp:T=10", "crdp:T=20"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("family = crdp", "not valid TOML"),
        ("T = 10", "give either family"),
        ('family = "dp"\nT = 1\nt = 2', "given twice"),
        ('family = "dp"\nT = []', "empty list"),
        ('family = "dp"\nT = "10,S=5"', "not one value of T"),
        ('family = "dp"\nprior = [[2, 5]]', "number or text"),
        ('family = "dp"\nT = {from = 9, to = 1}', "rising range"),
        ('family = "dp"\nT = {from = 1, to = inf}', "rising range"),
        ('family = "dp"\ntheta = [0.5, 0.7]', "belongs under"),
        ('family = "dp"\nevaluate = [[0.5, 0.7]]', "is a table"),
        ('family = "dp"\n[[grid.evaluate]]\ntheta = "grid"\nreps = 5', "no key 'reps'"),
        ('family = "dp"\n[[grid.simulate]]\nreps = 5', "needs one list of scenarios"),
        ('family = "dp"\n[[evaluate]]\ntheta = "grid"', "not 'evaluate'"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(grid, text, words):
    with pytest.raises(InputError, match=f"grid.toml.*{words}"):
        read_grids(str(grid(text)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T = {from = 1, to = 100001}", "100,001 combinations"),
        ("T = {from = 1, to = 1e15}\nS = {from = 1, to = 1e15}", "over 1e15 combinations"),
        ('T = {from = 1, to = 20000}\n[[grid.evaluate]]\ntheta = "grid"', "1,000,000 results"),
    ],
)
def test_a_grid_past_the_limit_is_never_expanded(grid, monkeypatch, text, words):
    monkeypatch.delattr(grid_module.Grid, "designs")
    with pytest.raises(InputError, match=words):
        plan_file(None, str(grid(f'family = "dp"\n{text}')))


def test_there_are_examples():
    assert EXAMPLES


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_is_valid(path):
    plan = plan_file(None, str(path))
    assert plan.work
    assert plan.invalid == {}
