import math

import pytest

from policystore.errors import InputError, ShardError
from policystore.solver.recheck import recheck
from tests.shards.patterns import write_table
from tests.solver.tables import solved, table_of


@pytest.mark.parametrize(
    "design",
    [
        "dp:T=200",
        "crdp:T=150,prior_a=2:3,S=1e9",
        "oidp:T=99,optimism=log",
        "crdp:T=150,precision=float32",
    ],
)
def test_a_sound_table_passes(tmp_path, design):
    assert recheck(solved(tmp_path, design), samples=6, steps=14, seed=1) == 6 * math.comb(17, 4)


def test_a_short_table_is_compared_once_and_whole(tmp_path):
    table = solved(tmp_path, "crdp:T=12")
    assert recheck(table, samples=5, steps=24, seed=0) == table.spec.states


@pytest.mark.parametrize("wrong", [2, 3])
def test_one_wrong_action_is_found(tmp_path, wrong):
    sound = solved(tmp_path, "dp:T=12")

    def block_of(n_a, n_b):
        block = sound.block(n_a, n_b)
        if (n_a, n_b) == (4, 2):
            block[3, 0] = wrong
        return block

    (path,) = write_table(tmp_path, sound.spec, block_of)
    with pytest.raises(ShardError, match=f"{path.name} gives .* at the state 3,1,0,2"):
        recheck(table_of([path]), samples=1, steps=12, seed=0)


def test_the_actions_of_a_similar_design_are_found(tmp_path):
    right, similar = solved(tmp_path, "dp:T=60"), solved(tmp_path, "dp:T=62")
    impostor = table_of(write_table(tmp_path, right.spec, similar.block))
    with pytest.raises(ShardError, match="the recursion finds"):
        recheck(impostor, samples=4, steps=12, seed=0)


@pytest.mark.parametrize(("samples", "steps"), [(0, 5), (1, 0), (1, 101)])
def test_a_check_of_nothing_or_of_too_much_is_refused(tmp_path, samples, steps):
    with pytest.raises(InputError):
        recheck(solved(tmp_path, "dp:T=5"), samples=samples, steps=steps, seed=0)
