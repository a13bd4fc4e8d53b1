"""The quick passes against the plain one, and the sums over final states against every state."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from policystore import ResourceError
from policystore.evaluation import limits, measures
from policystore.evaluation.exact import forward_pass, table_pass
from policystore.evaluation.exact.evaluate import evaluate_rule
from policystore.evaluation.exact.exact_test import exact_p_value
from policystore.evaluation.exact.final_states import distribution_of, stages
from policystore.evaluation.exact.forward_pass import (
    DISTRIBUTIONS,
    final_distribution,
    stops_of,
)
from policystore.evaluation.exact.plain_pass import plain_stages
from policystore.evaluation.exact.regions import region
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.moments import Distribution
from policystore.evaluation.options import Options
from tests.allocation.built import rule_of


def assert_like_the_plain_pass(design):
    rule = rule_of(design)
    quick, plain = (
        distribution_of(rule.design, each(rule, stops_of(rule))) for each in (stages, plain_stages)
    )
    for one, other in zip(quick.layers, plain.layers, strict=True):
        np.testing.assert_allclose(one.copied().weights, other.copied().weights, 1e-11, 1e-280)


@settings(max_examples=40)
@given(
    st.integers(4, 45),
    st.sampled_from(["dp", "rdp", "crdp", "oidp"]),
    st.integers(-3, 3),
    st.sets(
        st.sampled_from(
            ["prior_a=2:3", "burn_in=1", "interim=0.2", "better=lower", "S=1e6", "eps=0.001"]
        )
    ),
    st.sampled_from(["", "p=0.6@0/0.9@3,", "p_a=0.7,p_b=1,"]),
)
def test_the_table_pass_is_the_plain_one(size, family, ahead, keys, p):
    assert_like_the_plain_pass(
        f"{family}:T={max(size + ahead, 4)},n={size},{p}{','.join(sorted(keys))}"
    )


@pytest.mark.parametrize(
    "design",
    [
        *("dp:T=1", "dp:T=2,interim=0.5", "rdp:T=12,burn_in=3,interim=0.2", "dp:T=8,burn_in=4"),
        *("crdp:T=10,n=30,interim=0.1", "rdp:T=24,interim=0.1,anticipate=yes", "crdp:T=90"),
        *("fixed:T=30", "fixed:T=21,p=0.3,burn_in=2", "fixed:T=9,p=1"),
    ],
)
def test_at_the_edges(design):
    assert_like_the_plain_pass(design)


@pytest.mark.parametrize("design", ["crdp:T=70,interim=0.1", "rdp:T=71,prior_a=1:2"])
def test_no_weight_depends_on_the_threads(design, monkeypatch):
    monkeypatch.setattr(table_pass, "_STATES_A_THREAD", 1)
    found = []
    for threads in ("1", "4"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        DISTRIBUTIONS.trim(0)
        rule = rule_of(design)
        results = [
            each for _, each in evaluate_rule(rule, "0.3,0.1:0.9:0.4", Options(test="exact"))
        ]
        found.append((results, final_distribution(rule).layers[-1].copied().weights.tobytes()))
    assert found[0] == found[1]


def test_a_pass_that_is_given_up_leaves_no_thread_waiting(monkeypatch):
    monkeypatch.setattr(table_pass, "_STATES_A_THREAD", 1)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")

    def interrupt(what, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(stages(rule := rule_of("crdp:T=90"), stops_of(rule), interrupt))
    assert_like_the_plain_pass("crdp:T=90")


def every_state(step):
    n_a, s_a, s_b = np.indices((step + 1,) * 3).reshape(3, -1)
    states = np.column_stack([s_a, n_a - s_a, s_b, step - n_a - s_b])
    return FinishedTrials.of_states(states[states.min(axis=1) >= 0])


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(
    "analysis",
    [
        *(
            Options(test=test, alpha=alpha)
            for test in ("fisher", "wald", "exact")
            for alpha in (0.01, 0.6)
        ),
        *(
            Options(test=test, alpha=alpha)
            for test in ("wald-a", "wald-b")
            for alpha in (0.05, 0.8)
        ),
        *(Options(test=test, critical=c) for test in ("z", "pooled") for c in (-0.7, 0.0, 2.2)),
    ],
    ids=lambda each: f"{each.test}-{each.alpha}-{each.critical}",
)
def test_a_region_has_just_the_states_in_which_the_test_rejects(analysis, better):
    rule, trials = rule_of(f"crdp:T=33,better={better}"), every_state(33)
    distribution = final_distribution(rule)
    if analysis.has_critical:
        expected = measures.z_values(rule.design, trials, analysis.test)[0] > analysis.critical
    else:
        expected = measures.rejects(rule.design, trials, analysis, distribution)
    (s_a, s_b), kept = (
        trials.total.astype(int),
        region(rule.design, analysis, distribution, distribution.layers[0]),
    )
    first, stop = kept[trials.patients[0], s_a + s_b].T
    assert np.array_equal((s_a < first) | (s_a >= stop), expected)
    assert 0 < expected.mean() < 1


def test_the_exact_test_rejects_where_its_p_value_is_small():
    rule, trials = rule_of("crdp:T=14"), every_state(14)
    distribution, (n_a, n_b), (s_a, s_b) = final_distribution(rule), trials.patients, trials.total
    states = np.column_stack([s_a, n_a - s_a, s_b, n_b - s_b])
    p_values = np.array(
        [exact_p_value(distribution, FinishedTrials.of_states([state])) for state in states]
    )
    for alpha in (1e-4, 0.05, 0.5):
        found = measures.rejects(
            rule.design, trials, Options(test="exact", alpha=alpha), distribution
        )
        assert np.array_equal(found, p_values <= alpha)


@pytest.mark.parametrize("estimator", ["mle", "augmented", "posterior-mode"])
@pytest.mark.parametrize("design", ["crdp:T=60,prior_b=2:1", "dp:T=30,better=lower,interim=0.2"])
@pytest.mark.parametrize("rates", [(0.3, 0.6), (0.01, 0.01), (0, 1)])
def test_the_sums_agree_with_the_simulators_measures_of_every_state(design, estimator, rates):
    rule, analysis = rule_of(design), Options(test="fisher", estimator=estimator)
    trials, chances = final_distribution(rule).likely(rates)
    truth = measures.Truth(rule.design, rates)
    analysed = measures.analyse(rule.design, trials, analysis, None)
    moments = measures.moments_of(truth, analysed, chances, np.argsort(-chances))
    tally = measures.MeasureTally(
        moments, [Distribution.of(each, chances) for each in analysed.estimates]
    )
    expected = measures.performance(dict(measures.each_measure(truth, tally)), True, None).measures
    ((_, found),) = evaluate_rule(rule, rates, analysis)
    assert {name: found.measures[name] for name in expected} == pytest.approx(expected, abs=1e-10)


def test_one_pass_serves_new_scenarios_tests_and_estimators(store, monkeypatch):
    passes = []
    monkeypatch.setattr(forward_pass, "stages", lambda *given: passes.append(1) or stages(*given))
    DISTRIBUTIONS.trim(0)
    store.evaluate("crdp:T=21", (0.3, 0.6))
    store.evaluate("crdp:T=21", (0.2, 0.6), test="exact", estimator="augmented")
    store.simulate("crdp:T=21", (0.2, 0.6), test="exact", reps=10)
    store.normality("crdp:T=21", (0.2, 0.6))
    assert len(passes) == 1
    store.evaluate("crdp:T=21,burn_in=1", (0.3, 0.6))
    assert len(passes) == 2


def test_work_that_cannot_fit_is_refused_before_its_table_is_solved(store, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 10**9)
    with pytest.raises(ResourceError, match=r"takes 2\.\d+ GB of memory and about .* 1 GB is free"):
        store.evaluate("crdp:T=1440", (0.3, 0.6))
    assert store.tables() == []


@pytest.mark.slow
@pytest.mark.parametrize("design", ["fixed:T=3000", "rdp:T=1200,p=0.5"])
def test_nothing_underflows_in_a_large_trial(design):
    """Both designs are equal randomisation, under which the total is binomial."""
    rule, pairs = rule_of(design), [(0.01, 0.01), (0.01, 0.02), (0.99, 0.5)]
    for scenario, found in evaluate_rule(rule, pairs):
        total, found = stats.binom(rule.design.size, np.mean(scenario.means)), found.measures
        expected = {"successes_mean": total.mean(), "successes_sd": total.std(), "bias": 0}
        expected |= {"share_a_mean": 0.5, "share_a_sd": 0.5 / rule.design.size**0.5}
        assert {name: found[name] for name in expected} == pytest.approx(expected, 1e-11, 1e-11)
        assert 0.045 < found["type_i_error_max"] <= 0.05
