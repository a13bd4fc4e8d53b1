"""`against_evidence` and the reasons for stopping: by brute force, simulated, and in the store."""

import math
from collections import Counter

import pytest

from tests.workers.processes import execute

RATES = (0.15, 0.8)


def by_brute_force(policy, n):
    states, expected = {(0, 0, 0, 0): 1.0}, 0.0
    for _ in range(n):
        later = Counter()
        for state, chance in states.items():
            to_a, to_b = policy.probabilities(*state)
            sizes = state[0] + state[1] + 2, state[2] + state[3] + 2
            a, b = (state[0] + 1) / sizes[0], (state[2] + 1) / sizes[1]
            z = (a - b) / math.sqrt(a * (1 - a) / sizes[0] + b * (1 - b) / sizes[1])
            z *= -1 if "better=lower" in policy.design else 1
            expected += chance * (z < -1.96 if to_a > to_b else z > 1.96 and to_b > to_a)
            moves = [
                each * rate
                for each, r in ((to_a, RATES[0]), (to_b, RATES[1]))
                for rate in (r, 1 - r)
            ]
            for at, move in enumerate(moves):
                if move:
                    later[tuple(count + (k == at) for k, count in enumerate(state))] += (
                        chance * move
                    )
        states = later
    return expected


@pytest.mark.parametrize(
    "design", ["crdp:T=14,l=6", "crdp:T=11,n=14,l=5,better=lower,prior_a=2:1", "fixed:T=14,p=0.7"]
)
def test_the_exact_measure_is_that_of_every_course(store, design):
    expected = by_brute_force(store.policy(design), 14)
    assert expected > 0.1
    assert store.evaluate(design, RATES)[0].measures["against_evidence"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "design",
    [
        "crdp:T=30,l=12,block=3,burn_in=2",
        "crdp:T=30,l=12,looks=10/20,futility=0.3",
        "blocks:T=30,interim=0.05",
        "rpw:T=24,u=0.2,alpha=1,beta=1.5,burn_in=3",
        "fixed:T=30,looks=15,futility=0.4,burn_in=2",
    ],
)
def test_the_simulated_measures_agree(store, design):
    (exact,) = store.evaluate(design, (0.4, 0.6))
    (found,) = store.simulate(design, (0.4, 0.6), reps=40_000, seed=1)
    for name in ("against_evidence", "stopped_efficacy", "futile"):
        error = found.standard_errors[name]
        assert found.measures[name] == pytest.approx(exact.measures[name], abs=4 * error + 1e-12)
    reasons = exact.measures["stopped_efficacy"] + exact.measures["futile"]
    assert reasons == pytest.approx(exact.measures["stopped_early"])
    assert (exact.measures["futile"] > 0) == ("futility" in design)


def test_the_guard_leaves_nobody_whatever_the_conduct(store):
    design = "crdp:T=30,l=12,guard=yes,burn_in=3,block=2"
    late = store.simulate(design, RATES, delay="geometric:4", dropout=0.1, reps=2000)
    assert {
        each.measures["against_evidence"] for each in (*late, *store.evaluate(design, RATES))
    } == {0}


def test_a_stored_result_gains_the_measure_when_it_is_named(store, catalog, cli):
    large, small = "crdp:T=151", "crdp:T=20"
    assert store.evaluate(large, RATES)[0].measures["against_evidence"] is None
    (fresh,) = store.evaluate(small, RATES)
    execute(  # as release 0.2.0 stored it
        catalog,
        "UPDATE stored_result SET measures = measures - 'futile' - 'against_evidence' "
        "WHERE size = 20",
    )
    assert store.evaluate(small, RATES)[0].cached
    named = cli(
        "evaluate", large, small, "--theta", "0.15,0.8", "--measure", "against_evidence", "--json"
    )
    assert named.json[0]["measures"]["against_evidence"] > 1
    assert named.json[1]["measures"] == fresh.measures
    rows = store.sql("select against_evidence from results order by n desc")
    assert rows == [
        {"against_evidence": each["measures"]["against_evidence"]} for each in named.json
    ]


def test_the_type_i_error_is_shown_with_futility_ignored(store, cli):
    futile, plain = store.evaluate(
        ["rdp:T=30,looks=10/20,futility=0.4", "rdp:T=30,looks=10/20"], RATES
    )
    error = plain.measures["type_i_error_max"]
    assert futile.measures["type_i_error_max"] < error - 0.005
    assert futile.measures["type_i_error_nonbinding"] == pytest.approx(error)
    assert f"at most {error:.4f}" in cli("evaluate", futile.design, "--theta", "0.15,0.8").out
