import numpy as np
import pytest

from policystore.allocation.policy_map import map_at
from tests.allocation.built import rule_of


@pytest.mark.parametrize(
    "design",
    ["crdp:T=20,better=lower", "rsihr:T=20,gamma=2", "thompson:T=20,outcome=normal,better=lower"],
)
def test_the_policy_map_is_what_a_lookup_gives(design):
    rule, normal = rule_of(design), "normal" in design
    drawn = map_at(rule, 10, 2, means=(0.5, -0.25), sds=(2.0, 3.0) if normal else None)
    assert drawn.patients == (2, 8)
    for (row, column), found in list(np.ndenumerate(drawn.chances))[:: 37 if normal else 1]:
        a, b = drawn.control[column], drawn.varied[row]
        state = (2, a, 2, 8, b, 3) if normal else (2 * a, 2 - 2 * a, 8 * b, 8 - 8 * b)
        assert found == pytest.approx(rule.at(state).probabilities[1])
