import math
import subprocess
import sys

import pytest
from hypothesis import given, strategies as st

from policystore.allocation import Observation, build_rule
from policystore.designs import parse_design
from policystore.errors import InputError, PolicyStoreWarning
from tests.allocation.built import interim_stops, rule_of


def logistic(logit):
    return 1 / (1 + math.exp(-logit))


def coin(target, share, gamma):
    return logistic(
        (1 + gamma) * math.log(target / (1 - target)) - gamma * math.log(share / (1 - share))
    )


@pytest.mark.parametrize(
    ("design", "state", "chance_of_a"),
    [
        ("fixed:T=20,p=0.3", (3, 1, 0, 2), 0.3),
        ("rpw:T=20", (3, 1, 0, 2), 6 / 8),
        ("rpw:T=20,u=2,alpha=1,beta=3", (3, 1, 0, 2), (2 + 15 + 1) / (4 + 24)),
        # The smoothed rates are 2/3 and 1/4, and A has had 4 of 6 patients.
        ("rsihr:T=20,gamma=2", (3, 1, 0, 2), coin(1 / (1 + math.sqrt(3 / 8)), 2 / 3, 2)),
        ("yw:T=20,gamma=2", (3, 1, 0, 2), coin((3 / 4 + 1 / 12) / (13 / 12), 2 / 3, 2)),
        ("yw:T=20,gamma=2", (0, 1, 1, 3), coin(1 / 2, 1 / 5, 2)),  # both rates are 1/3
        ("yw:T=20,epsilon=1", (3, 1, 0, 2), 1),
        ("rsihr:T=20,burn_in=0", (0, 0, 0, 0), 0.5),
        ("rsihr:T=20,burn_in=0", (1, 0, 0, 0), 0),
        ("thompson:T=20", (1, 0, 0, 0), 2 / 3),
        ("thompson:T=20,c=2", (1, 0, 0, 0), 4 / 5),
        ("thompson:T=20,c=t/2n", (1, 0, 0, 0), 1 / (1 + 0.5 ** (1 / 40))),
        ("thompson:T=20,outcome=normal,sigma=1", (1, 2.0, 1, 0.0), 0.8413447460685429),
        ("thompson:T=20,outcome=normal,sigma=1,better=lower", (1, -2, 1, 0), 0.8413447460685429),
    ],
)
def test_rules_without_a_table_follow_their_formulas(design, state, chance_of_a):
    action, chances = rule_of(design).at(state)
    assert action is None
    assert chances == pytest.approx((chance_of_a, 1 - chance_of_a), abs=1e-12)


@pytest.mark.parametrize(
    ("design", "state", "decision"),
    [
        ("rdp:T=12", (3, 1, 0, 2), ("A", (0.9, 0.1))),
        ("rdp:T=12,p_a=0.8,p_b=0.95", (0, 2, 3, 1), ("B", (0.05, 0.95))),
        ("rdp:T=12,p=0.5@0/0.9@6", (3, 0, 0, 2), ("A", (0.5, 0.5))),
        ("rdp:T=12,p=0.5@0/0.9@6", (3, 1, 0, 2), ("A", (0.9, 0.1))),
        # Past the horizon the higher posterior mean is favoured, and a tie mixes the actions.
        ("rdp:T=4,n=12,p_a=0.8,p_b=0.9", (2, 1, 4, 2), ("B", (0.1, 0.9))),
        ("rdp:T=4,n=12,p_a=0.8,p_b=0.9", (1, 1, 3, 3), ("tie", (0.45, 0.55))),
        ("rdp:T=12,burn_in=3", (0, 0, 0, 0), ("tie", (0.5, 0.5))),
        ("rdp:T=12,burn_in=3", (2, 0, 0, 0), ("B", (0.25, 0.75))),
        ("rdp:T=12,burn_in=3", (3, 0, 0, 3), ("A", (0.9, 0.1))),
        ("fixed:T=12,arms=3,burn_in=2", (2, 0, 0, 1, 0, 0), (None, (0, 1 / 3, 2 / 3))),
    ],
)
def test_tables_randomisation_and_burn_in(design, state, decision):
    assert rule_of(design).at(state) == decision


@pytest.mark.parametrize(
    ("design", "state", "message"),
    [
        ("rpw:T=6", (3, 1, 0, 2), "nobody is left"),
        ("rpw:T=9", (3, 1, 0), "the 4 numbers sA,fA,sB,fB"),
        ("rpw:T=9", (3, -1, 0, 0), "0 or more"),
        ("rpw:T=9", (3, 0.5, 0, 0), "whole numbers"),
        ("rpw:T=9,burn_in=1", (3, 1, 0, 2), "does not say which"),
        ("thompson:T=9,outcome=normal", (2, 0.5, 2, 0.1), "nA,meanA,sdA"),
        ("thompson:T=9,outcome=normal", (2, math.nan, 1, 2, 0.1, 1), "finite"),
        ("thompson:T=9,outcome=normal", (2, 10**400, 1, 2, 0.1, 1), "finite"),
        ("thompson:T=9,outcome=normal", (2, 0, -1, 2, 0.1, 1), "negative"),
    ],
)
def test_bad_states_are_refused(design, state, message):
    with pytest.raises(InputError, match=message):
        rule_of(design).at(state)


@pytest.mark.parametrize(
    ("patients", "message"),
    [
        ([Observation(0, 1)] * 3, "room for 3"),
        ([Observation(2, 1)], "arm"),
        ([Observation(0, 0.5)], "not 1 or 0"),
        ([Observation(0, 1), Observation(1, 1, known_at=1)], "before the allocation"),
    ],
)
def test_bad_histories_are_refused(patients, message):
    with pytest.raises(InputError, match=message):
        rule_of("rpw:T=3").next(patients)


def test_a_rule_is_not_built_without_its_table():
    with pytest.raises(InputError, match="reads 1 stored table"):
        build_rule(parse_design("dp:T=5"))


def test_pending_and_burn_in_outcomes_add_no_balls():
    patients = [
        Observation(0, 1),
        Observation(1, 0),
        Observation(0, 1),
        Observation(0),
        Observation(1, 0, known_at=6),
    ]
    assert rule_of("rpw:T=9,burn_in=1").next(patients).probabilities == (2 / 3, 1 / 3)


def test_burn_in_counts_patients_whatever_has_been_observed():
    assert rule_of("rdp:T=12,burn_in=2").next([Observation(1)] * 2) == ("A", (1, 0))


def test_a_block_uses_what_was_known_at_its_start():
    rule = rule_of("thompson:T=9,block=3,burn_in=1")
    patients = [Observation(0, 1), Observation(1, 0, known_at=3), *[Observation(0, 1)] * 3]
    chances = [rule.next(patients[:count]).probabilities for count in (2, 3, 4, 5)]
    assert chances[:3] == [chances[0]] * 3
    assert chances[0] == pytest.approx((2 / 3, 1 / 3))
    assert chances[3] == rule.at((4, 0, 0, 1)).probabilities


def test_the_look_uses_the_first_half_of_the_outcomes():
    rule = rule_of("fixed:T=16,interim=0.05")
    first = [Observation(0, outcome) for outcome in (1, 0, 0, 0)] + [Observation(1, 1)] * 4
    assert interim_stops(rule, first[:7]) is None
    assert interim_stops(rule, first) is True
    assert interim_stops(rule, first + [Observation(1, 0)] * 4) is True
    assert (
        interim_stops(rule, [Observation(1 - arm, outcome) for arm, outcome, *_ in first]) is False
    )
    late = [patient._replace(known_at=16) for patient in first]
    assert interim_stops(rule, late + [Observation(0)] * 8) is None
    assert interim_stops(rule_of("fixed:T=16"), first) is None
    with pytest.warns(PolicyStoreWarning, match="stops the trial"):
        rule.at((1, 3, 4, 0))


@pytest.mark.parametrize("design", ["crdp:T=12,burn_in=1", "yw:T=12", "thompson:T=12,block=4"])
@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.sampled_from([0, 1, None]), st.integers(0, 5)), max_size=12
    )
)
def test_replay_gives_what_next_gave(design, rows):
    rule = rule_of(design)
    patients = [Observation(arm, y, at + 1 + wait) for at, (arm, y, wait) in enumerate(rows)]
    assert list(rule.replay(patients)) == [rule.next(patients[:at]) for at in range(len(rows))]


def test_one_decision_needs_neither_numba_nor_scipy():
    script = (
        "import sys; from policystore.designs import parse_design as parse\n"
        "from policystore.allocation import build_rule; import policystore.rules.dp\n"
        "for name in 'fixed rpw rsihr yw thompson'.split():\n"
        "    build_rule(parse(name + ':T=9')).at((3, 1, 0, 2))\n"
        "print(sorted({'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
