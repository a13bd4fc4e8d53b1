"""Dropout, accrual, blocks and guessing."""

import numpy as np
import pytest
from scipy import stats

from policystore import InputError
from policystore.evaluation.calendar import read_accrual, read_follow_up
from policystore.evaluation.exact.evaluate import evaluate_rule
from policystore.evaluation.options import Options
from policystore.evaluation.scenarios import Scenario
from policystore.evaluation.simulation.batches import trial_histories
from policystore.evaluation.simulation.simulate import simulate_rule
from tests.allocation.built import rule_of


def simulated(design, rates, reps=40_000, **options):
    ((_, found),) = simulate_rule(rule_of(design), rates, Options(reps=reps, seed=5, **options))

    def near(name, expected):
        return found.measures[name] == pytest.approx(expected, abs=4 * found.standard_errors[name])

    return found.measures, near


def histories(design, trials, **options):
    return trial_histories(
        rule_of(design), Scenario((0.3, 0.6)), Options(reps=trials, seed=5, **options)
    )


def test_dropout_is_a_smaller_trial_for_the_test_and_not_for_the_patients():
    _, near = simulated("fixed:T=24", (0.2, 0.8), dropout=0.25)
    smaller = (next(evaluate_rule(rule_of(f"fixed:T={n}"), (0.2, 0.8)))[1] for n in range(4, 25))
    powers = [each.measures["reject"] for each in smaller]
    assert near("reject", stats.binom.pmf(range(4, 25), 24, 0.75) @ powers)
    assert near("successes_mean", 12) and near("patients_mean", 24)
    _, near = simulated("fixed:T=24,better=lower", (0.1, 0.3), dropout="0,0.9")
    assert near("successes_mean", 24 * 0.8) and near("share_b_mean", 0.5)
    assert near("empty_arm", 0.95**24)


@pytest.mark.parametrize(
    "design",
    [
        *("crdp:T=20,block=3", "rpw:T=20,block=4,burn_in=1", "yw:T=20,block=2"),
        *("whittle:T=20,p=0.8,block=5", "gittins:T=20,block=3", "blocks:T=20,ratio=2:1,burn_in=1"),
    ],
)
def test_a_live_trial_would_give_each_simulated_patient_the_same_chances(design):
    rule = rule_of(design)
    for rows in histories(design, 15, dropout="0.1,0.3", accrual="3/week", follow_up="7d"):
        patients, chances = zip(*rows, strict=True)
        assert np.allclose([each.probabilities for each in rule.replay(patients)], chances)
    _, near = simulated(design, (0.3, 0.6))
    exact = next(evaluate_rule(rule, (0.3, 0.6)))[1].measures
    assert near("successes_mean", exact["successes_mean"]) and near("reject", exact["reject"])


def test_poisson_arrivals_give_a_poisson_delay_and_the_duration():
    options = {"accrual": "2/week", "follow_up": "4 weeks"}
    waits = [rows[3][0].known_at - 4 for rows in histories("fixed:T=60", 3000, **options)]
    assert (np.mean(waits), np.var(waits)) == (pytest.approx(8, abs=0.2), pytest.approx(8, abs=0.8))
    _, near = simulated("fixed:T=60", (0.3, 0.6), **options)
    assert near("duration_days_mean", 30 * 7 + 28)
    assert "duration_days_mean" not in simulated("fixed:T=60", (0.3, 0.6), 10)[0]


def test_the_guess_rate():
    assert simulated("fixed:T=30", (0.3, 0.6), 100)[0]["guess_rate"] == 0.5
    assert simulated("blocks:T=20", (0.3, 0.6))[1]("guess_rate", 17 / 24)  # Blackwell and Hodges
    design = "crdp:T=30,looks=15,spend=pocock,futility=0.3"
    right = [chances[each.arm] == max(chances) and 1 / chances.count(max(chances))
             for rows in histories(design, 2000) for each, chances in rows]  # fmt: skip
    assert simulated(design, (0.3, 0.6))[0]["guess_rate"] == pytest.approx(
        np.mean(right), abs=0.006
    )


def test_times_as_a_protocol_writes_them():
    for text in ("14/week", "2 / Day", "2 per day", "14 a wk", "730.5/year", 2):
        assert read_accrual(text) == pytest.approx(2)
    for text in ("28d", "4 weeks", "4W", "672h", 28):
        assert read_follow_up(text) == pytest.approx(28)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"accrual": "2"}, "2/week"),
        ({"accrual": "0/week"}, "not an accrual"),
        ({"accrual": 1, "follow_up": "3m"}, "not a follow-up"),
        ({"follow_up": "28d"}, "add --accrual"),
        ({"accrual": 1, "delay": 3}, "leave out --delay"),
        ({"dropout": 1}, "below 1"),
        ({"dropout": "0.1,0.1,0.1"}, "each of the 2 arms"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        Options(**options).checked(rule_of("fixed:T=9").design)


def test_each_setting_is_a_result_of_its_own_in_sql_and_from_a_grid(store, tmp_path):
    (tmp_path / "grid.toml").write_text(
        '[[grid]]\ndesign = "blocks:n=12,ratio=2:1"\nlooks = ["50%"]\n[[grid.simulate]]\n'
        'theta = [[0.3, 0.6]]\nreps = 50\ndropout = [0, "0.1,0.2"]\naccrual = "1/week"\n'
        'follow_up = ["7d", "2 weeks"]\n'
    )
    store.precompute(tmp_path / "grid.toml", wait=True)
    columns = "dropout_b, follow_up, accrual * 7 as pace, key_looks, key_level, key_ratio"
    rows = store.sql(f"select {columns} from results where guess_rate > 0.5 order by 1, 2")
    assert [tuple(row.values()) for row in rows] == [
        (dropout, days, 1, "6", 0.05, "2:1") for dropout in (0, 0.2) for days in (7, 14)
    ]
    options = {"reps": 50, "dropout": (0.1, 0.2), "accrual": "1/week", "follow_up": 14}
    assert store.simulate("blocks:n=12,ratio=2:1,looks=6", (0.3, 0.6), **options)[0].cached
