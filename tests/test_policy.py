import itertools
import subprocess
import sys

import numpy as np
import pytest

import policystore


def states_below(steps):
    return [state for state in itertools.product(range(steps), repeat=4) if sum(state) < steps]


def test_the_documented_example(store):
    policy = store.policy("crdp:T=75")
    assert policy.action(3, 1, 0, 2) == "A"
    assert policy.probabilities(3, 1, 0, 2) == (0.9, 0.1)
    assert policy.probabilities(0, 2, 3, 1) == (0.1, 0.9)
    assert policy.lookup(0, 0, 0, 0).action == "tie"


@pytest.mark.parametrize(
    "design", ["crdp:T=9", "rdp:T=6,n=9,prior_a=2:1", "dp:T=9,burn_in=2", "whittle:T=9"]
)
def test_many_actions_agree_with_one(store, design):
    policy, states = store.policy(design), states_below(9)
    actions = policy.actions(states)
    assert actions.dtype == np.int8
    assert [("A", "B", "tie")[code - 1] for code in actions] == [
        policy.action(*state) for state in states
    ]
    assert all(policy.action(*state) == policy.lookup(*state).action for state in states)
    assert policy.actions([]).shape == (0,)


@pytest.mark.parametrize("design", ["dp:T=9", "dp:T=9,burn_in=1"])
def test_bad_states(store, design):
    policy = store.policy(design)
    bad = [(-1, 0, 0, 0), (0.5, 0, 0, 0), (9, 0, 0, 0), (3, 2, 2, 2), (1, 2, 3), ("1", 0, 0, 0)]
    for state in [*bad, (np.nan, 0, 0, 0), (2**62,) * 4, (2**70, 0, 0, 0), (None, 0, 0, 0)]:
        with pytest.raises(policystore.InputError):
            policy.action(*state)
        with pytest.raises(policystore.InputError):
            policy.actions([(0, 0, 0, 0), state])


def test_a_rule_with_no_table_has_no_action(store):
    policy = store.policy("rpw:T=9")
    assert policy.action(1, 0, 0, 0) is None
    assert policy.probabilities(1, 0, 0, 0) == pytest.approx((2 / 3, 1 / 3))
    with pytest.raises(policystore.InputError, match="use probabilities"):
        policy.actions([(1, 0, 0, 0)])


@pytest.mark.parametrize("design", ["crdp:T=9,p_a=0.7,penalties={}", "whittle:T=9"])
def test_an_exported_table_answers_alone(store, tmp_path, design):
    (tmp_path / "p.csv").write_text("1,0,0,0,5\n")
    design = design.format(tmp_path / "p.csv")
    expected = [store.policy(design).lookup(*state) for state in states_below(9)]
    path = store.export(design, tmp_path / "table.h5")
    store.remove(design)
    policy = policystore.open_policy(path)
    assert [policy.lookup(*state) for state in states_below(9)] == expected


def test_an_export_says_what_it_leaves_out(store, tmp_path):
    with pytest.warns(policystore.PolicyStoreWarning, match="answers as whittle:T=9 and not"):
        store.export("whittle:T=9,p=0.9", tmp_path / "table.h5")


def test_reading_a_table_loads_nothing_heavy(store, tmp_path):
    path = store.export("dp:T=9", tmp_path / "table.h5")
    script = (
        "import sys, policystore\n"
        "policystore.open_policy(sys.argv[1]).action(1, 0, 0, 0)\n"
        "assert not {'sqlalchemy', 'psycopg'} & set(sys.modules)\n"
        "policystore.connect().policy('dp:T=9').action(1, 0, 0, 0)\n"
        "assert not {'numba', 'scipy', 'alembic', 'matplotlib'} & set(sys.modules)\n"
        "assert not {'pandas', 'narwhals', 'policystore.files.table_reader'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
