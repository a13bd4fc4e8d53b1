import numpy as np
import pytest

from policystore.allocation.policy_map import policy_map
from tests.allocation.built import rule_of


@pytest.mark.parametrize(
    ("design", "means", "state"),
    [
        ("crdp:T=20", (0.5, 0.625), (1, 1, 5, 3)),
        ("rsihr:T=20,gamma=2", (0.5, 0.25), (1, 1, 2, 6)),
        ("thompson:T=20,outcome=normal,better=lower", (0.5, -0.25), (2, 0.5, 2, 8, -0.25, 3)),
    ],
)
def test_the_policy_map_is_what_a_lookup_gives(design, means, state):
    rule = rule_of(design)
    (found,) = policy_map(rule, np.array([2, 8]), np.array([means]), np.array([2.0, 3.0]), 0)
    assert found == pytest.approx(rule.at(state).probabilities)
