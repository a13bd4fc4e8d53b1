"""Boschloo's test, against an enumeration of every trial that a fair coin can give."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

from policystore import InputError
from policystore.evaluation import boschloo

RATES = np.linspace(0, 1, 2001)


@cache
def every_trial(n):
    """Each final state, its Fisher p, and its number of orders over 2^n."""
    states = [(*x, n - sum(x)) for x in itertools.product(range(n + 1), repeat=3) if sum(x) <= n]
    p_values = [stats.fisher_exact([x[:2], x[2:]]).pvalue for x in states]
    ways = [math.factorial(n) / math.prod(map(math.factorial, x)) / 2**n for x in states]
    return np.array(states), np.array(p_values), np.array(ways)


def chance(n, limit, a, b):
    states, p_values, ways = every_trial(n)
    kept = p_values <= limit * (1 + 1e-10)
    factors = np.array([a, 1 - a, b, 1 - b]).T[..., np.newaxis, :]
    return (factors ** states[kept]).prod(axis=-1) @ ways[kept]


@pytest.mark.parametrize(("n", "alpha"), [(9, 0.05), (12, 0.2), (15, 0.05), (16, 0.01)])
def test_the_threshold_is_the_largest_that_keeps_the_level(n, alpha):
    p_values, found = every_trial(n)[1], boschloo.threshold(n, alpha)
    following = p_values[p_values > found * (1 + 1e-10)].min()
    assert abs(p_values - found).min() < 1e-12
    errors = [chance(n, each, RATES, RATES).max() for each in (found, following)]
    assert errors[0] <= alpha < errors[1]
    assert [boschloo.p_value(n, each) for each in (found, following)] == pytest.approx(
        errors, rel=1e-5
    )


def test_it_is_evaluated_and_simulated_alike(store):
    (exact,) = store.evaluate("fixed:n=15", (0.2, 0.8), test="boschloo")
    power = chance(15, boschloo.threshold(15, 0.05), 0.2, 0.8)
    assert exact.measures["reject"] == pytest.approx(power, rel=1e-12)
    assert power > store.evaluate("fixed:n=15", (0.2, 0.8))[0].measures["reject"] + 0.05
    for design in ("rdp:T=30,better=lower", "rpw:T=30,interim=0.1"):
        (exact,) = store.evaluate(design, (0.7, 0.3), test="boschloo")
        (found,) = store.simulate(design, (0.7, 0.3), test="boschloo", reps=40_000, seed=1)
        assert found.measures["reject"] == pytest.approx(exact.measures["reject"], abs=0.01)
    with pytest.raises(InputError, match="up to 3,000"):
        store.simulate("fixed:n=3001", (0.2, 0.8), test="boschloo")


@pytest.mark.filterwarnings("ignore:the boschloo test is not valid")
@pytest.mark.parametrize(
    ("design", "last", "validity"),
    [
        ("fixed:n=12", "1", "valid"),
        ("fixed:n=12", "", "approximate"),
        ("blocks:n=12,length=2", "1", "approximate"),
        ("rpw:n=12", "1", "invalid"),
    ],
)
def test_it_is_called_valid_only_for_a_whole_trial_of_a_coin(
    store, tmp_path, design, last, validity
):
    rows = zip("AB" * 6, [*"01010011110", last], strict=True)
    text = "".join(f"{at},{arm},{outcome}\n" for at, (arm, outcome) in enumerate(rows))
    (tmp_path / "t.csv").write_text(f"patient,arm,outcome\n{text}")
    found = store.analyse(design, tmp_path / "t.csv", test="boschloo", reps=99)
    (fisher,) = [each.p_value for each in found.tests if each.name == "fisher"]
    assert (found.tests[0].name, found.tests[0].validity) == ("boschloo", validity)
    assert found.p_value == pytest.approx(chance(12, fisher, RATES, RATES).max(), rel=1e-5)
