"""Index tables as shards: written, read, damaged, rechecked and estimated."""

import subprocess
import sys

import numpy as np
import pytest

from policystore.designs import parse_design
from policystore.errors import ResourceError, ShardError
from policystore.indices.estimate import estimate
from policystore.indices.recheck import recheck
from policystore.indices.solve import solve
from policystore.shards import ShardFile, index
from policystore.shards.index import IndexTable, write_shards
from tests.indices.tables import index_table, solved

DESIGNS = [
    "whittle:T=25,prior=jeffreys",
    "gittins:T=30,discount=0.9",
    "gittins:T=30,discount=0.9,outcome=normal,sigma=1",
    "gittins:T=30,discount=0.9,outcome=normal",
]


@pytest.fixture
def in_pieces(tmp_path, monkeypatch):
    """The first design's table in ten shards."""
    spec = index_table(DESIGNS[0]).spec
    monkeypatch.setattr(index, "SHARD_ENTRIES", 300)
    return solved(spec, tmp_path)


@pytest.mark.parametrize("design", DESIGNS)
def test_bytes_do_not_depend_on_threads(design, tmp_path):
    stored = index_table(design)
    assert stored.spec == parse_design(design).tables[0]
    for threads in (1, 3):
        reports = []
        built = solve(stored.spec, tmp_path, threads=threads, progress=lambda *a: reports.append(a))  # noqa: B023
        assert built.shards[0].read_bytes() == stored.files[0].path.read_bytes()
        assert built.states == len(stored)
        assert reports[-1][1] == reports[-1][2]


def test_shards_and_their_export_read_as_one_table(in_pieces, tmp_path):
    whole = np.asarray(index_table(DESIGNS[0]))
    assert len(in_pieces.files) == 10
    assert [in_pieces[at] for at in range(len(whole))] == whole.tolist()
    in_pieces.verify()
    in_pieces.export(tmp_path / "all.h5")
    assert (np.asarray(IndexTable([ShardFile(tmp_path / "all.h5")])) == whole).all()
    for outside in (-1, len(whole)):
        with pytest.raises(IndexError):
            in_pieces[outside]


@pytest.mark.parametrize("order", [range(1, 10), range(9), [0, 2, 1, *range(3, 10)]])
def test_a_shard_left_out_or_out_of_order_is_refused(in_pieces, order):
    with pytest.raises(ShardError, match=r"indices-000\d\.h5 (starts at|ends after)"):
        IndexTable([in_pieces.files[number] for number in order])[0]


def test_a_shard_replaced_after_opening_is_refused(in_pieces):
    in_pieces[0]
    in_pieces.files[3].path.write_bytes(in_pieces.files[4].path.read_bytes())
    with pytest.raises(ShardError, match="indices-0003"):
        in_pieces[1000]


def test_another_design_or_hash_is_refused():
    (file,) = index_table(DESIGNS[1]).files
    with pytest.raises(ShardError, match="belongs to"):
        IndexTable([file], DESIGNS[0])[0]
    with pytest.raises(ShardError, match="SHA-256"):
        IndexTable([ShardFile(file.path, "0" * 64)])[0]


def test_damage_anywhere_is_found_and_named(tmp_path):
    intact, path = index_table(DESIGNS[1]).files[0].path.read_bytes(), tmp_path / "hurt.h5"
    for at in range(0, len(intact), 97):
        for content in (intact[:at], intact[:at] + bytes([intact[at] ^ 4]) + intact[at + 1 :]):
            path.write_bytes(content)
            with pytest.raises(ShardError, match=r"hurt\.h5"):
                IndexTable([ShardFile(path)])[0]


def test_verify_reads_afresh(in_pieces):
    in_pieces[0]
    in_pieces.files[0].path.unlink()
    with pytest.raises(ShardError, match="missing"):
        in_pieces.verify()


@pytest.mark.parametrize(
    ("design", "error"), list(zip(DESIGNS, (1e-8, 1e-4, 0.01, 0.01), strict=True))
)
def test_recheck_passes_a_true_table_and_fails_a_wrong_one(design, error, tmp_path):
    table = index_table(design)
    assert recheck(table, samples=6, seed=1) == 6
    for factor in (1 - error, 1 + error):
        (path,) = write_shards(table.spec, [np.asarray(table) * factor], tmp_path)
        with pytest.raises(ShardError, match="plain calculation"):
            recheck(IndexTable([ShardFile(path)]), samples=6, seed=1)


@pytest.mark.parametrize("design", ["whittle:T=1", "gittins:T=1", "gittins:T=1,outcome=normal"])
def test_the_smallest_tables_recheck(design):
    assert recheck(index_table(design), samples=50, seed=0) > 0


@pytest.mark.parametrize("design", ["whittle:T=60", "gittins:T=200,discount=0.9", DESIGNS[3]])
def test_the_estimate_of_disk_is_within_a_factor_of_two(design):
    table = index_table(design)
    assert 0.5 < estimate(table.spec).disk / table.files[0].path.stat().st_size < 2


@pytest.mark.parametrize(
    "design",
    [
        "whittle:T=100000",
        "gittins:T=1000000",
        "gittins:T=9,discount=0.9999999",
        "gittins:T=9,discount=0.9999999999999999,outcome=normal",
    ],
)
def test_hopeless_tables_are_refused_at_once(design, tmp_path):
    with pytest.raises(ResourceError, match="days; lower T"):
        solve(parse_design(design).tables[0], tmp_path, threads=2)


def test_reading_and_estimating_need_no_numba_or_scipy():
    code = (
        "import sys, policystore.indices.estimate, policystore.shards.index, "
        "policystore.allocation.index_lookup, policystore.rules.cflgi; "
        "assert not {'numba', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
