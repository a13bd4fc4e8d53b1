"""The rules that rank arms by an index, and the comparators, state by state."""

import math
from statistics import NormalDist

import pytest
from hypothesis import given, settings, strategies as st

from policystore.allocation import Observation
from policystore.errors import InputError, PolicyStoreWarning
from tests.indices.tables import index_rule

NORMAL = "n=40,outcome=normal,discount=0.9"
COUNTS = st.lists(st.integers(0, 4), min_size=6, max_size=6)


def test_whittle_explores_while_patients_are_left():
    # A has the higher mean, 6/11, and B is untried.
    assert index_rule("whittle:T=30").at((5, 4, 0, 0)) == ("B", (0, 1))
    assert index_rule("whittle:T=10").at((5, 4, 0, 0)) == ("A", (1, 0))


def test_past_its_horizon_whittle_favours_the_higher_mean():
    assert index_rule("whittle:T=5,n=30,p=0.75").at((5, 4, 0, 0)) == ("A", (0.75, 0.25))


def test_gittins_explores_by_its_discount():
    assert index_rule("gittins:n=30,discount=0.9").at((5, 4, 0, 0)).action == "B"
    assert index_rule("gittins:n=30,discount=0").at((5, 4, 0, 0)).action == "A"


@pytest.mark.parametrize("family", ["whittle:T=30", "gittins:n=30,discount=0.9"])
def test_p_goes_to_the_favoured_arm_and_ties_mix(family):
    rule = index_rule(f"{family},arms=3,p=0.8")
    assert rule.at((0, 1, 0, 1, 1, 0)) == ("C", pytest.approx((0.1, 0.1, 0.8)))
    assert rule.at((0, 1, 0, 0, 0, 0)) == ("tie", pytest.approx((0.1, 0.45, 0.45)))


@pytest.mark.parametrize("family", ["whittle:T=30", "gittins:n=30,discount=0.9"])
def test_one_posterior_from_two_priors_is_a_tie(family):
    rule = index_rule(f"{family},prior_b=3:2")
    for s, f in ((0, 0), (4, 1), (2, 7), (9, 0)):
        assert rule.at((s + 2, f + 1, s, f)).action == "tie"
        assert rule.at((s + 3, f + 1, s, f)).action == "A"
        assert rule.at((s + 2, f + 2, s, f)).action == "B"


@settings(max_examples=40, deadline=None)
@given(st.sampled_from(["whittle:T=30", "gittins:n=30,discount=0.9"]), COUNTS)
def test_renaming_the_arms_renames_the_chances(family, state):
    rule = index_rule(f"{family},arms=3,p=0.9")
    a, b, c = rule.at(state).probabilities
    assert rule.at(state[2:] + state[:2]).probabilities == (b, c, a)


def test_eight_arms():
    state = (0, 1) * 7 + (0, 0)
    assert index_rule("gittins:n=30,discount=0.9,arms=8").at(state) == ("H", (0,) * 7 + (1,))


def test_lower_outcomes_may_be_better():
    higher = index_rule(f"gittins:{NORMAL},prior_b=1:1:5")
    lower = index_rule(f"gittins:{NORMAL},prior_b=-1:1:5,better=lower")
    actions = set()
    for mean in (-2, 0, 0.7, 3):
        actions.add((expected := higher.at((5, mean, 1, 3, 0.5, 1))).action)
        assert lower.at((5, -mean, 1, 3, -0.5, 1)) == expected
    assert actions == {"A", "B"}


def test_the_stand_in_decides_whether_an_untried_arm_is_tried():
    state = (10, 20, 1, 0, 0, 0)
    assert index_rule(f"gittins:{NORMAL}").at(state).action == "B"
    assert index_rule(f"gittins:{NORMAL},index_at_2=5").at(state).action == "A"
    with pytest.warns(PolicyStoreWarning, match="below the next one"):
        index_rule(f"gittins:{NORMAL},index_at_2=0.1")


@pytest.mark.parametrize("design", [f"gittins:{NORMAL}", f"flgi:{NORMAL},block=5"])
def test_a_heavy_prior_stays_inside_the_table_to_the_last_patient(design):
    rule = index_rule(f"{design},prior_a=90:1:50")
    assert rule.next([Observation(0, 90.0)] * 39).probabilities == (1, 0)


@pytest.mark.parametrize("outcome", [math.nan, math.inf, "1.5"])
def test_an_outcome_must_be_a_finite_number(outcome):
    with pytest.raises(InputError, match="finite number"):
        index_rule(f"gittins:{NORMAL}").next([Observation(0, outcome)])


def test_a_state_must_have_the_designs_arms():
    with pytest.raises(InputError, match="sA,fA,sB,fB,sC,fC"):
        index_rule("whittle:T=30,arms=3").at((1, 0, 0, 0))


def test_trippa_follows_its_formula():
    rule = index_rule("trippa:n=60,arms=3,sigma=2")
    chances = rule.at((4, 0.5, 9, 1.0, 17, 2.0)).probabilities
    control, *others = (
        NormalDist(n * mean / (n + 1), 2 / math.sqrt(n + 1))
        for n, mean in ((4, 0.5), (9, 1.0), (17, 2.0))
    )
    powers = [(control - other).cdf(0) ** (3 * 0.5**1.75) for other in others]
    weights = [math.exp(0.125 * 13) / 2, *(each / sum(powers) for each in powers)]
    assert chances == pytest.approx([each / sum(weights) for each in weights])


@pytest.mark.parametrize("arms", [2, 3, 8])
def test_trippa_starts_equal(arms):
    rule = index_rule(f"trippa:n=60,arms={arms},outcome=binary")
    assert rule.next([]).probabilities == pytest.approx([1 / arms] * arms)


def test_trippa_survives_extreme_states():
    rule = index_rule("trippa:n=100000,arms=3")
    assert rule.at((2, 900, 1, 90000, -900, 1, 900, -900, 1)).probabilities[0] == pytest.approx(1)


def test_gwise_weighs_variance_by_patients_allocated():
    rule = index_rule("gwise:n=40")
    assert rule.at((4, 0, 1, 8, 5, 2)).probabilities == pytest.approx((1 / 3, 2 / 3))
    seen = [Observation(0, 1.0), Observation(1, 1.0), Observation(0, 3.0), Observation(1, 3.0)]
    assert rule.next([*seen, Observation(0)]).probabilities == pytest.approx((0.4, 0.6))


def test_gwise_waits_for_a_variance_on_every_arm():
    rule = index_rule("gwise:n=40")
    assert rule.next([Observation(0), Observation(1)] * 2).probabilities == (0.5, 0.5)
    equal = [Observation(0, 0.1)] * 7 + [Observation(1, 1.0), Observation(1, 2.0)]
    assert rule.next(equal).probabilities == (0.5, 0.5)


def test_flgi_hz_is_for_simulation_only():
    with pytest.raises(InputError, match="true means"):
        index_rule(f"flgi-hz:{NORMAL}").next([])
