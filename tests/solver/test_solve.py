from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from policystore.solver.plain import Recursion
from policystore.solver.recheck import consistent
from tests.solver.tables import build, solved

WILLIAMSON = "Williamson, Jacko, Villar and Jaki (2017), table A.2"
INDEPENDENT = "an independent solver"
VALUES = [
    (WILLIAMSON, "dp:T=10", 6.0218, 5.1e-05),
    (WILLIAMSON, "dp:T=30", 18.9198, 0.00015),
    (WILLIAMSON, "dp:T=50", 31.9965, 0.00026),
    (WILLIAMSON, "dp:T=70", 45.1395, 0.00036),
    (WILLIAMSON, "dp:T=90", 58.3191, 0.00046),
    (WILLIAMSON, "dp:T=110", 71.522, 0.00056),
    (WILLIAMSON, "dp:T=130", 84.7418, 0.00066),
    (WILLIAMSON, "dp:T=150", 97.974, 0.00077),
    (WILLIAMSON, "dp:T=200", 131.094, 0.001),
    ("the README of BinaryBandit", "dp:T=60", 38.562343246635564, 1e-10),
    (INDEPENDENT, "crdp:T=75", 45.3315037247, 1e-08),
    (INDEPENDENT, "rdp:T=75", 46.3698280282, 1e-08),
    (INDEPENDENT, "dp:T=240", 157.6174318571, 1e-08),
    (INDEPENDENT, "dp:T=40,prior=jeffreys", 27.0716880894, 1e-08),
    (INDEPENDENT, "crdp:T=40,p_a=0.8,p_b=0.95,l=7,prior_a=2:5,prior_b=1.5:1", 22.1238408001, 1e-08),
    (INDEPENDENT, "crdp:T=40,l=6,S=1000", 682.7469295554, 1e-08),
    (INDEPENDENT, "rdp:T=40,p=0.5@0/0.9@10", 23.6389975185, 1e-08),
    (INDEPENDENT, "crdp:T=70,n=75", 42.0625145098, 1e-08),
    (INDEPENDENT, "oidp:T=40,optimism=2", 28.4054304111, 1e-08),
    (INDEPENDENT, "dp:T=120,interim=0.01,anticipate=yes", 78.1306198167, 3e-10),
]


@pytest.mark.parametrize(("source", "design", "value", "tolerance"), VALUES)
def test_value(tmp_path, source, design, value, tolerance):
    assert build(tmp_path, design).value == pytest.approx(value, abs=tolerance, rel=0), source


def actions_from(gaps, tolerance):
    return [3 if abs(gap) <= tolerance else 1 if gap > 0 else 2 for gap in gaps.values()]


@pytest.mark.parametrize(
    ("design", "penalties"),
    [
        ("dp:T=1", ()),
        ("dp:T=20", ()),
        ("crdp:T=19", ()),
        ("dp:T=14,prior=haldane,l=4", ()),
        ("crdp:T=18,n=14,p_a=0.8,p_b=0.6@0/1@5,prior_a=2:5,prior_b=jeffreys,S=100", ()),
        ("oidp:T=14,prior=0.1:0.2", ()),
        ("dp:T=19,guard=yes", ()),
        ("crdp:T=18,l=7,guard=yes,prior_a=2:5,prior_b=jeffreys,S=30", [(1, 3, 4, 0, 2.0)]),
        ("rdp:T=16,interim=0.2,anticipate=yes,S=5", [(1, 3, 4, 0, 2.0)]),
        ("dp:T=12", [(2, 1, 0, 0, 0.5), (0, 0, 2, 1, 0.5), (3, 3, 3, 3, 40.0)]),
        ("crdp:T=12", [(0, 0, 0, 0, 1.5), (1, 0, 0, 0, 3.0), (12, 0, 0, 0, 7.0)]),
    ],
)
def test_every_action_equals_exact_arithmetic(tmp_path, design, penalties):
    table = solved(tmp_path, design, penalties)
    value, gaps = Recursion(table.spec, lambda number: Fraction(str(number))).solve()
    expected = actions_from(gaps, tolerance=0)
    assert table.actions(np.array(list(gaps))).tolist() == expected
    assert table.value == pytest.approx(float(value), rel=1e-14)
    assert table.tie_share == expected.count(3) / len(expected)


PRIORS = st.sampled_from(["uniform", "jeffreys", "haldane", "2:5", "0:3", "0.3:0.1", "40:60"])
CHANCES = st.sampled_from(["1", "0.9", "0.5", "0.5@0/0.75@1"])


@st.composite
def designs(draw):
    horizon, size = draw(st.integers(2, 21)), draw(st.integers(2, 24))
    keys = {"T": horizon, "n": size, "l": draw(st.integers(0, min(horizon, size) // 2))}
    keys |= {"S": draw(st.sampled_from([0, 0, 7, 1e6]))}
    keys |= {"optimism": draw(st.sampled_from([0, 0, 1, 2.5, "log"]))}
    counts = st.integers(0, horizon // 4)
    listed = draw(st.dictionaries(st.tuples(*[counts] * 4), st.integers(1, 50), max_size=3))
    if draw(st.booleans()):
        keys |= {"prior": draw(PRIORS), "p": draw(CHANCES), "guard": draw(st.integers(0, 1))}
        listed = {y: 1 + sum(x) for x in listed for y in (x, x[2:] + x[:2])}
    else:
        keys |= {"prior_a": draw(PRIORS), "prior_b": draw(PRIORS)}
        keys |= {"p_a": draw(CHANCES), "p_b": draw(CHANCES)}
        if size // 2 < horizon and draw(st.booleans()):
            keys |= {"interim": 0.2, "anticipate": "yes"}
    design = "dp:" + ",".join(f"{key}={value}" for key, value in keys.items())
    return design, [(*state, cost) for state, cost in listed.items()]


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(designs())
def test_generated_designs_equal_the_plain_recursion(tmp_path, generated):
    table = solved(tmp_path, *generated)
    value, gaps = Recursion(table.spec).solve()
    expected = actions_from(gaps, table.spec.tie_tolerance)
    assert table.actions(np.array(list(gaps))).tolist() == expected
    assert table.value == pytest.approx(value, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    "design", ["crdp:T=37", "crdp:T=34,guard=yes", "oidp:T=35,prior_a=2:1,p=0.9,S=1e9"]
)
def test_float32_is_right_to_its_rounding(tmp_path, design):
    table = solved(tmp_path, design + ",precision=float32")
    value, gaps = Recursion(table.spec).solve()
    states = np.array(list(gaps))
    assert consistent(table.spec, states, np.array([*gaps.values()]), table.actions(states)).all()
    assert table.value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("design", ["crdp:T=70,l=25", "oidp:T=60,optimism=3,prior_a=3:1,p=0.8"])
def test_under_the_guard_the_arm_that_trails_is_never_favoured(tmp_path, design):
    def against(table):
        (a, b), (c, d), count = table.spec.prior_a, table.spec.prior_b, 0
        for n_a, n_b in np.argwhere(np.add.outer(*[np.arange(60)] * 2) < 60).tolist():
            s_a, s_b = np.ogrid[: n_a + 1, : n_b + 1]
            lead = (a + s_a) * (c + d + n_b) - (c + s_b) * (a + b + n_a)
            actions = table.block(n_a, n_b)
            count += ((actions == 1) & (lead < 0) | (actions == 2) & (lead > 0)).sum()
        return count

    free, guarded = (solved(tmp_path, design + key) for key in ("", ",guard=yes"))
    assert (against(free) > 1000, against(guarded)) == (True, 0)
    assert guarded.value < free.value
