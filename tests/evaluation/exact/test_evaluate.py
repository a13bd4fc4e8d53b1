"""Exact evaluation against every history of a short trial, allocated as a live trial would be."""

import math
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from scipy import stats

from policystore.allocation import Observation
from policystore.errors import InputError
from policystore.evaluation.exact.evaluate import evaluate_rule
from policystore.evaluation.exact.exact_test import exact_p_value
from policystore.evaluation.exact.forward_pass import final_distribution
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.options import Options
from tests.allocation.built import rule_of

RATES = (0.35, 0.8)
SHORT = [
    "fixed:T=5,p=0.3",
    "dp:T=6",
    "crdp:T=4,n=6,l=2,p_a=0.7,p_b=0.9",
    "rdp:T=9,n=6,burn_in=2",
    "rpw:T=6,burn_in=1,alpha=1,beta=2",
    "rsihr:T=6,gamma=2",
    "yw:T=6,gamma=2",
    "thompson:T=6,block=4,burn_in=0",
    "thompson:T=7,block=3,burn_in=1,c=t/2n",
]


@cache
def enumerated(design):
    """The chance of each final state, and of each arm by patient."""
    rule = rule_of(design)
    ends, by_patient = defaultdict(float), np.zeros((rule.design.size, 2))

    def follow(patients, chance):
        if len(patients) == rule.design.size:
            cells = [Observation(arm, outcome) for arm in (0, 1) for outcome in (1, 0)]
            ends[tuple(map(patients.count, cells))] += chance
            return
        for arm, share in enumerate(rule.next(patients).probabilities):
            by_patient[len(patients), arm] += chance * share
            for outcome, likelihood in ((1, RATES[arm]), (0, 1 - RATES[arm])) if share else ():
                follow([*patients, Observation(arm, outcome)], chance * share * likelihood)

    follow([], 1.0)
    return ends, by_patient


def measures(design, rates=RATES, **analysis):
    ((_, found),) = evaluate_rule(rule_of(design), rates, Options(**analysis))
    return found.measures


def law_by_state(design, rates):
    trials, chances = final_distribution(rule_of(design)).likely(rates)
    (n_a, n_b), (s_a, s_b) = trials.patients, trials.total.astype(int)
    return dict(zip(zip(s_a, n_a - s_a, s_b, n_b - s_b, strict=True), chances, strict=True))


@pytest.mark.parametrize("design", SHORT)
def test_the_forward_pass_sums_every_history(design):
    ends, by_patient = enumerated(design)
    assert law_by_state(design, RATES) == pytest.approx(dict(ends), rel=1e-10)
    ((_, found),) = evaluate_rule(rule_of(design), RATES, by_patient=True)
    assert np.array(found.by_patient) == pytest.approx(by_patient, abs=1e-12)


def test_every_measure_follows_its_definition():
    design, alpha = "crdp:T=4,n=6,l=2,p_a=0.7,p_b=0.9", 0.3
    ends, _ = enumerated(design)
    (s_a, f_a, s_b, f_b), chance = np.array(list(ends)).T, np.array(list(ends.values()))
    n_a, n_b = s_a + f_a, s_b + f_b

    def mean(values):
        defined = np.isfinite(values)
        return np.average(values[defined], weights=chance[defined])

    def spread(name, values):
        return {
            f"{name}_mean": mean(values),
            f"{name}_sd": mean((values - mean(values)) ** 2) ** 0.5,
        }

    with np.errstate(all="ignore"):
        a, b, p_a, p_b = s_a / n_a, s_b / n_b, (s_a + 1) / (n_a + 2), (s_b + 1) / (n_b + 2)
        reach = stats.norm.isf(alpha / 2) * np.sqrt(p_a * (1 - p_a) / n_a + p_b * (1 - p_b) / n_b)
    truth = RATES[0] - RATES[1]
    fisher = [stats.fisher_exact(np.reshape(state, (2, 2))).pvalue for state in ends]
    expected = {
        **spread("successes", s_a + s_b),
        **spread("share_best", n_b / 6),
        "reject": mean(np.array(fisher) <= alpha),
        "reject_overall": mean(np.array(fisher) <= alpha),
        "bias": mean(a - b) - truth,
        "mse": mean((a - b - truth) ** 2),
        "difference_sd": spread("", a - b)["_sd"],
        "coverage": mean(abs(p_a - p_b - truth) <= reach),
        "interval_width": mean(2 * reach),
        "empty_arm": mean(n_a * n_b == 0),
        "below_minimum": mean(np.minimum(n_a, n_b) < 2),
        **dict.fromkeys(("stopped_early", "stopped_efficacy", "futile"), 0),
        "patients_mean": 6,
    }
    for arm, estimate, patients, rate in (("a", a, n_a, RATES[0]), ("b", b, n_b, RATES[1])):
        expected |= spread(f"share_{arm}", patients / 6) | spread(f"estimate_{arm}", estimate)
        expected[f"bias_{arm}"] = mean(estimate) - rate
        expected[f"rmse_{arm}"] = mean((estimate - rate) ** 2) ** 0.5
        expected[f"covariance_{arm}"] = mean((estimate - mean(estimate)) * patients)
        on = patients > 0
        for name, share in (("q1", 0.25), ("median", 0.5), ("q3", 0.75)):
            expected[f"estimate_{arm}_{name}"] = np.quantile(
                estimate[on], share, weights=chance[on], method="inverted_cdf"
            ).item()
    found = measures(design, alpha=alpha)
    assert found.pop("type_i_error_max") == found.pop("type_i_error_nonbinding")
    del found["type_i_error_rate"], found["against_evidence"]  # these have tests of their own
    assert found == pytest.approx(expected, abs=1e-12)
    one_sided = mean((p_b - p_a) / reach * stats.norm.isf(alpha / 2) >= stats.norm.isf(alpha))
    assert measures(design, test="wald-b", alpha=alpha)["reject"] == pytest.approx(one_sided)
    two_sided = mean(abs(p_b - p_a) >= reach)
    assert measures(design, test="wald", alpha=alpha)["reject"] == pytest.approx(two_sided)


def test_the_bias_of_a_proportion_is_its_covariance_with_the_sample_size():
    found = measures("crdp:T=30,burn_in=1")
    for arm in "ab":
        patients = 30 * found[f"share_{arm}_mean"]
        assert found[f"bias_{arm}"] == pytest.approx(-found[f"covariance_{arm}"] / patients)
    assert found["bias_a"] < -0.005


@pytest.mark.parametrize(
    "design", ["dp:T=30", "crdp:T=30", "rpw:T=30,burn_in=2,interim=0.1", "yw:T=30", "thompson:T=30"]
)
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_exact_test_holds_its_level_at_every_null_rate(design, alpha):
    nulls = [(rate, rate) for rate in np.linspace(0, 1, 21)]
    analysis = Options(test="exact", alpha=alpha)
    found = [each.measures for _, each in evaluate_rule(rule_of(design), nulls, analysis)]
    largest = max(each["reject"] for each in found)
    overall = max(each["reject_overall"] for each in found)
    assert alpha / 4 < largest <= min(alpha, overall)
    assert overall <= found[0]["type_i_error_max"] + 1e-12
    assert (found[0]["type_i_error_max"] + 1e-12 <= alpha) == ("interim" not in design)


def test_the_largest_type_i_error_is_the_error_at_its_rate():
    found = measures("crdp:T=30", test="wald")
    there = measures("crdp:T=30", (found["type_i_error_rate"],) * 2, test="wald")
    assert there["reject"] == pytest.approx(found["type_i_error_max"], abs=1e-6)


def test_the_exact_p_value_is_a_tail_of_the_law_given_the_successes():
    def size(s_a, f_a, s_b, f_b):
        n_a, n_b = s_a + f_a + 2, s_b + f_b + 2
        a, b = (s_a + 1) / n_a, (s_b + 1) / n_b
        return abs(a - b) / math.sqrt(a * (1 - a) / n_a + b * (1 - b) / n_b)

    observed = (1, 4, 11, 4)
    alike = {x: p for x, p in law_by_state("rdp:T=20", (0.3, 0.3)).items() if x[0] + x[2] == 12}
    tail = sum(p for x, p in alike.items() if size(*x) >= size(*observed) - 1e-9)
    distribution = final_distribution(rule_of("rdp:T=20"))
    assert exact_p_value(distribution, FinishedTrials.of_states([observed])) == pytest.approx(
        tail / sum(alike.values())
    )
    assert exact_p_value(distribution, FinishedTrials.of_states([(1, 1, 1, 1)])) is None


def test_the_calibrated_z_test_uses_up_no_more_than_alpha():
    null, other = (measures("rdp:T=30", rates, test="z") for rates in ((0.3, 0.3), (0.3, 0.7)))
    assert 0.04 < null["reject"] <= 0.05 < other["reject"]
    assert other["critical_value"] == null["critical_value"]
    lower = measures("rdp:T=30", (0.3, 0.3), test="z", critical=null["critical_value"] - 1e-6)
    assert lower["reject"] > 0.05


def test_stopped_and_completed_trials_make_up_all():
    every, stopped, completed = (
        measures("rpw:T=30,burn_in=1,interim=0.1", among=among)
        for among in ("all", "stopped", "completed")
    )
    share = every["stopped_early"]
    assert 0.1 < share == stopped["stopped_early"]
    assert (stopped["patients_mean"], completed["patients_mean"]) == (15, 30)
    for name in ("successes_mean", "reject", "share_a_mean", "patients_mean"):
        assert every[name] == pytest.approx(share * stopped[name] + (1 - share) * completed[name])


def test_what_cannot_happen_has_no_measures():
    assert measures("fixed:T=20,interim=0.1", (0, 0), among="stopped")["successes_mean"] is None
    one_arm = measures("fixed:T=5,p=1")
    assert (one_arm["empty_arm"], one_arm["reject"], one_arm["bias"]) == (1, 0, None)


@pytest.mark.parametrize(
    ("design", "analysis", "message"),
    [
        ("rpw:T=601", {}, "more than 600 patients"),
        ("fixed:T=3001", {}, "more than 3,000 patients"),
        ("fixed:T=9,arms=3", {}, "two arms"),
        ("rpw:T=400,burn_in=20", {}, "burn-in"),
        ("thompson:T=20,block=3,interim=0.1", {}, "inside a block"),
        ("fixed:T=9", {"estimator": "ipw"}, "order of events"),
    ],
)
def test_what_cannot_be_exact_points_to_simulate(design, analysis, message):
    with pytest.raises(InputError, match=f"{message}.*use simulate"):
        measures(design, **analysis)
