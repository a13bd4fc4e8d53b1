"""Index designs wherever a design can be used: commands, results, SQL, grids and live trials."""

import math
from pathlib import Path

import numpy as np
import pytest

import policystore
from policystore.errors import ConflictError, InputError, PolicyStoreWarning
from policystore.evaluation.options import Options
from policystore.evaluation.scenarios import Scenario
from policystore.evaluation.simulation.batches import trial_histories
from tests.indices.tables import index_rule

NORMAL = "gittins:n=20,outcome=normal,discount=0.9"
THREE_ARMS = "n=14,arms=3,outcome=normal,better=lower,prior=5:1:2,discount=0.9,block=4"
slow = pytest.mark.slow


def test_an_index_is_read_from_the_command_line_and_from_python(cli, store):
    design = "whittle:T=12,prior_b=1:2"
    answer = cli("index", design, "--state", "1,0", "--arm", "b", "--left", "2", "--json").json
    assert answer["index"] == pytest.approx((0.5 + 0.5 * 0.6) / 1.5)
    assert answer["index"] == store.index(design, (1, 1), left=2)
    assert store.index(design, (1, 1)) == store.index(design, (1, 1), left=10)
    assert store.index("gittins:n=4,discount=0", (3, 1)) == 4 / 6
    assert "0.555556" in cli("index", "whittle:T=2").out


def test_a_normal_index_is_on_the_outcomes_scale(store):
    # With the prior 0:1:2, four outcomes of mean 3 and s.d. 2 give m = 2, s^2 = 5 and n = 6.
    bonus = math.sqrt(5) * store.index(NORMAL, n=6)
    assert store.index(NORMAL, (4, 3, 2)) == pytest.approx(2 + bonus)
    assert store.index(f"{NORMAL},better=lower", (4, 3, 2)) == pytest.approx(2 - bonus)
    with pytest.warns(PolicyStoreWarning, match="infinite"):
        assert store.index(f"{NORMAL},index_at_2=20", n=2) == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dp:T=9"], "reads no index table"),
        (["gittins:n=9,discount=1"], "at least 0 and below 1"),
        (["gittins:n=9,discount=-0.1"], "at least 0 and below 1"),
        (["gittins:n=9,arms=9"], "from 2 to 8"),
        (["gittins:n=9", "--arm", "C"], "one of A, B"),
        (["gittins:n=9", "--state", "1,0,0,0"], "belongs to one arm"),
        (["gittins:n=9", "--state", "5,5"], "ends at 9 patients"),
        (["gittins:n=9", "--state", "-1,0"], "0 or more"),
        (["gittins:n=9", "--left", "3"], "only a Whittle index"),
        (["gittins:n=9", "--n", "3"], "outcome=normal"),
        (["whittle:T=9", "--state", "1,1", "--left", "8"], "from 1 to 7"),
        ([NORMAL, "--n", "1"], "from 2 to 22"),
        ([NORMAL, "--state", "3,0.5"], "patients,mean,sd"),
    ],
)
def test_bad_requests_are_refused_before_any_solve(cli, store, arguments, message):
    assert message in cli("index", *arguments).error
    assert store.tables() == []


def test_tables_are_shared_listed_verified_and_exported(store, tmp_path):
    store.solve(f"{NORMAL},sigma=0.64")
    assert store.solve("cflgi:n=20,outcome=normal,discount=0.9,sigma=3,arms=4,block=5").cached
    store.solve("whittle:T=12,arms=3,prior_c=2:5")
    assert len(store.sql("select design from policies")) == 3
    assert all(verdict.ok for verdict in store.verify(depth="recompute"))
    exported = policystore.open_policy(store.export("whittle:T=12", tmp_path / "whittle.h5"))
    assert exported.lookup(2, 1, 0, 0) == store.policy("whittle:T=12").lookup(2, 1, 0, 0)


@pytest.mark.parametrize(
    ("design", "scenario"),
    [
        (f"flgi:{THREE_ARMS}", Scenario((5, 4, 6), (1, 1, 1))),
        ("flgi:n=14,discount=0.9,block=4,burn_in=1", Scenario((0.3, 0.7))),
        ("flgi:n=14,discount=0.9,block=4,arms=4", Scenario((0.3, 0.7, 0.5, 0.5))),
        ("whittle:T=10,n=14,arms=3,p=0.8,prior_b=2:1", Scenario((0.3, 0.7, 0.5))),
        pytest.param(f"{NORMAL},p=0.9", Scenario((0, 1), (1, 1)), marks=slow),
        pytest.param("trippa:n=14,arms=3,block=2", Scenario((0, 1, 2), (1, 1, 1)), marks=slow),
        pytest.param("gwise:n=14,arms=3", Scenario((0, 1, 2), (1, 2, 3)), marks=slow),
    ],
)
def test_simulated_patients_get_the_chances_that_live_ones_would(design, scenario):
    rule = index_rule(design)
    live = index_rule(f"{design},paths=3000") if rule.traits.draws else rule
    reps, slack = (1, 0.2) if rule.traits.draws else (10, 1e-12)
    for history in trial_histories(rule, scenario, Options(reps=reps, seed=1, delay="geometric:2")):
        patients = [patient for patient, _ in history]
        for number in range(0, len(history), rule.design.block):
            expected = live.next(patients[:number]).probabilities
            assert history[number][1] == pytest.approx(expected, abs=slack)


@pytest.mark.parametrize(
    "design",
    [
        "whittle:T=20,p=0.9,prior_a=2:3",
        "flgi:n=20,block=6,burn_in=1",
        pytest.param("gittins:n=20,prior=haldane", marks=slow),
        pytest.param("cflgi:n=20,block=3", marks=slow),
        pytest.param("trippa:n=20,outcome=binary,block=4", marks=slow),
    ],
)
def test_exact_evaluation_agrees_with_simulation(store, design):
    (exact,) = store.evaluate(design, (0.3, 0.7))
    (simulated,) = store.simulate(design, (0.3, 0.7), reps=20_000, seed=1)
    for name in ("successes_mean", "share_best_mean", "share_best_sd", "reject"):
        error = simulated.standard_errors[name]
        assert simulated.measures[name] == pytest.approx(exact.measures[name], abs=4 * error)
    assert len(store.sql("select share_best_mean from results")) == 2


def test_a_flgi_block_of_one_is_the_gittins_rule_and_delay_costs_successes(store):
    (flgi,) = store.simulate("flgi:n=30", (0.2, 0.8), seed=1)
    (delayed,) = store.simulate("flgi:n=30", (0.2, 0.8), seed=1, delay=10)
    assert delayed.measures["successes_mean"] < flgi.measures["successes_mean"] - 1
    ranks, looks = store.policy("gittins:n=30"), store.policy("flgi:n=30")
    for state in np.ndindex(3, 3, 3, 3):
        assert looks.lookup(*state).probabilities == ranks.lookup(*state).probabilities


@pytest.mark.parametrize("options", ["block=4,paths=100", "block=41", "arms=3", "outcome=normal"])
def test_what_is_not_exact_is_sent_to_simulate(store, options):
    with pytest.raises(InputError, match="simulate"):
        store.evaluate(f"flgi:n=50,discount=0.5,{options}", [0.5] * (2 + ("arms" in options)))


def test_a_live_trial_with_three_normal_arms_is_imported_and_audited(store, tmp_path):
    trials, random = store.trials, np.random.default_rng(1)
    trials.create("pain", f"cflgi:{THREE_ARMS}", arms=["Placebo", "Low", "High"])
    for first in (0, 6):
        patients = [f"P{number}" for number in range(first, first + 6)]
        for patient in patients:
            trials.allocate("pain", patient)
        rows = "".join(f"{patient},{random.normal(5):.2f}\n" for patient in patients[:-1])
        (tmp_path / "outcomes.csv").write_text(f"patient,outcome\n{rows}")
        trials.import_outcomes("pain", tmp_path / "outcomes.csv")
    for outcome in ("nan", "inf", math.inf, "high"):
        with pytest.raises(InputError, match="number"):
            trials.record("pain", "P5", outcome)
    chances = [tuple(patient.probabilities) for patient in trials.patients("pain")]
    assert [len(set(chances[at : at + 4])) for at in (0, 4, 8)] == [1, 1, 1]
    assert chances[0] != chances[8]
    assert trials.audit("pain").ok
    with pytest.raises(ConflictError, match="pain"):
        store.remove(f"cflgi:{THREE_ARMS}")


def test_a_trial_allocates_nobody_from_a_damaged_index_table(store, cli):
    store.trials.create("t", "whittle:T=12,p=0.9,arms=3,prior_c=2:5")
    (path,) = cli("solve", "whittle:T=12,prior=2:5", "--json").json["shards"]
    store.trials.allocate("t", "P1")
    Path(path).chmod(0o600)
    Path(path).write_bytes(Path(path).read_bytes()[:-200])
    assert Path(path).name in cli("trial", "allocate", "t", "P2").error


def test_flgi_hz_runs_no_trial(store):
    with pytest.raises(InputError, match="true means"):
        store.trials.create("t", "flgi-hz:n=12")


@slow
def test_workers_solve_index_tables_from_a_grid(cli, store, tmp_path):
    grid = tmp_path / "grid.toml"
    grid.write_text(
        '[[grid]]\nfamily = "flgi"\nn = 20\noutcome = ["binary", "normal"]\nblock = [2, 4]\n'
        '[[grid]]\nfamily = "whittle"\nT = 20\narms = 3\nprior_b = "2:5"\n'
    )
    assert cli("precompute", str(grid)).status == 0
    assert cli("worker", "--until-empty").status == 0
    assert {job["status"] for job in cli("jobs", "--json").json} == {"done"}
    assert len(store.tables()) == 4
