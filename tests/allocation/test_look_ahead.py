"""The forward-looking rules, against a plain recursion over every path."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from policystore import compiler
from policystore.allocation import Observation
from policystore.allocation.random_streams import normal
from tests.indices.tables import index_rule

BINARY = "n=30,discount=0.9"


def plain_shares(gittins, state, patients):
    """Expected patients on each arm when the next `patients` follow the Gittins rule."""
    counts = [0.0] * gittins.design.arms
    if patients == 0:
        return counts
    for arm, chance in enumerate(gittins.at(state).probabilities):
        counts[arm] += chance
        a, b = (gittins.design.priors[arm][k] + state[2 * arm + k] for k in (0, 1))
        q = a / (a + b) if a + b else 0.5
        for at, weight in ((2 * arm, chance * q), (2 * arm + 1, chance * (1 - q))):
            if weight:
                after = [count + (k == at) for k, count in enumerate(state)]
                for other, more in enumerate(plain_shares(gittins, after, patients - 1)):
                    counts[other] += weight * more
    return counts


@settings(max_examples=30, deadline=None)
@given(
    st.sampled_from(["prior=uniform", "prior=haldane", "prior_b=3:2"]),
    st.lists(st.integers(0, 5), min_size=4, max_size=4),
    st.integers(1, 7),
)
def test_two_binary_arms_sum_their_paths_exactly(prior, state, block):
    rule = index_rule(f"flgi:{BINARY},{prior},block={block}")
    expected = plain_shares(index_rule(f"gittins:{BINARY},{prior}"), state, block)
    assert not rule.traits.draws
    assert rule.at(state).probabilities == pytest.approx([each / block for each in expected])


def test_the_longest_summed_block_agrees_with_sampling():
    design, state = "flgi:n=50,discount=0.9,block=40", (2, 1, 1, 2)
    exact = index_rule(design).at(state).probabilities
    assert index_rule(f"{design},paths=1000").at(state).probabilities == pytest.approx(
        exact, abs=0.045
    )
    assert index_rule("flgi:n=50,discount=0.9,block=41").traits.draws


def test_sampled_paths_of_three_arms_estimate_the_same_shares():
    state = (1, 1, 0, 0, 0, 0)
    expected = plain_shares(index_rule(f"gittins:{BINARY},arms=3"), state, 4)
    chances = index_rule(f"flgi:{BINARY},arms=3,block=4,paths=5000").at(state).probabilities
    assert chances == pytest.approx([each / 4 for each in expected], abs=0.02)


def test_the_last_block_looks_only_as_far_as_the_trial_goes():
    state = (8, 6, 8, 5)
    short = index_rule(f"flgi:{BINARY},block=3").at(state)
    assert index_rule(f"flgi:{BINARY},block=9").at(state) == short


def test_a_block_shares_its_chances_and_a_seed_replays_them():
    rule = index_rule("flgi:n=40,outcome=normal,discount=0.9,arms=3,block=4")
    block = [Observation(0, 0.3), Observation(1, 0.1), Observation(2, 0.2), Observation(0, -0.1)]
    chances = rule.next(block, seed=5)
    assert rule.next([*block, Observation(1, 9.0), Observation(2, -9.0)], seed=5) == chances
    assert rule.next(block, seed=6) != chances


def test_the_draws_that_audits_replay_do_not_change():
    rule = index_rule("flgi:n=40,outcome=normal,discount=0.9,arms=3,block=4")
    state = (2, 0.1, 1, 2, 0.1, 1, 3, 0.4, 1)
    assert rule.at(state, seed=1).probabilities == (0.185, 0.19, 0.625)


@pytest.mark.parametrize(("arms", "state"), [(2, (0, 2, 2, 1)), (3, (0, 3, 1, 1, 1, 0))])
def test_the_controlled_rule_gives_control_a_fixed_weight(arms, state):
    free, controlled = (
        index_rule(f"{family}:{BINARY},arms={arms},block=5").at(state).probabilities
        for family in ("flgi", "cflgi")
    )
    weights = (1 / arms, *free[1:])
    assert controlled == pytest.approx([each / sum(weights) for each in weights])
    assert controlled[0] > free[0]


def fill_with_normals(random, out):
    for at in range(len(out)):
        out[at] = normal(random)


def test_path_outcomes_are_normal_to_the_tails_and_the_same_compiled():
    compiled, plain = np.empty(4_000_000), np.empty(2000)
    compiler.kernel(fill_with_normals)(np.ones(1, np.uint64), compiled)
    with np.errstate(over="ignore"):
        fill_with_normals(np.ones(1, np.uint64), plain)
    assert plain == pytest.approx(compiled[:2000], rel=1e-14)
    edges = np.array([-np.inf, *np.linspace(-4.2, 4.2, 85), np.inf])
    expected = len(compiled) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(compiled, edges)[0], expected).pvalue > 0.001
