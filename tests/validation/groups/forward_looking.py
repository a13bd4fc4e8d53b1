"""Simulated trials with normal outcomes: Williamson and Villar (2020), supporting tables 2 to 4."""

from collections import defaultdict

from policystore import Store
from tests.validation.check import Check, read_reference

TRIALS = 5000  # what the tolerances assume
MEASURES = {
    "type1_error": "reject",
    "power": "reject",
    "p_star_mean": "share_best_mean",
    "p_star_sd": "share_best_sd",
    "estimate_sd": "difference_sd",
}
THREE_ARMS = {
    "ER": "fixed:{trial}",
    "FLGI": "flgi:{trial},{forward}",
    "CFLGI": "cflgi:{trial},{forward}",
    "FLGI-HZ": "flgi-hz:{trial},{forward}",
    "TP": "trippa:{trial},block={block_size}",
    "TS": "thompson:{trial},block={block_size},c=t/2n,prior=0:0.01:2",
    "Gwise": "gwise:{trial},burn_in={run_in_per_arm}",
}
SAMPLE = {
    "flgi:n=72,outcome=normal,sigma=0.64,discount=0.995,block=2",
    "flgi:n=72,outcome=normal,sigma=0.64,prior_a=0:1,prior_b=0.155:8,discount=0.995",
    "flgi:n=120,arms=3,outcome=normal,discount=0.995,block=1",
    "gwise:n=120,arms=3,outcome=normal,burn_in=4",
}


def checks(catalog, sample):
    chosen = {catalog.design(each) for each in SAMPLE}
    by_design = defaultdict(list)
    for name in ("flgi_known_variance.csv", "multi_arm_unknown_variance.csv"):
        for row in read_reference(name):
            if row["status"] == "reproduced":
                by_design[catalog.design(_design(row))].append(row)
    assert chosen <= set(by_design)
    for design, rows in by_design.items():
        if design in chosen or not sample:
            yield from _compare(catalog, design, rows)


def _design(row):
    forward = f"discount={row['discount']},block={row['block_size']}"
    if "design" in row:
        trial = f"n={row['patients']},arms=3,outcome=normal"
        return THREE_ARMS[row["design"]].format(trial=trial, forward=forward, **row)
    priors = "prior_a={prior_mean0}:{prior_n0},prior_b={prior_mean1}:{prior_n1}".format(**row)
    return f"flgi:n={row['patients']},outcome=normal,sigma={row['sigma']},{priors},{forward}"


def _means(row):
    return tuple(float(row[name]) for name in ("mu0", "mu1", "mu2") if name in row)


def _compare(catalog, design, rows):
    options = {"sd": float(rows[0]["sigma"]), "reps": TRIALS, "seed": 1}
    scenarios = sorted({_means(row) for row in rows})
    found = Store(catalog).simulate(
        str(design), scenarios, critical=rows[0]["threshold"], **options
    )
    by_scenario = {tuple(result.scenario): result.measures for result in found}
    for row in rows:
        measures, name = by_scenario[_means(row)], row["measure"]
        if name == "critical_value":
            alpha = 0.05 if design.arms == 2 else 0.1
            (null,) = Store(catalog).simulate(str(design), _means(row), alpha=alpha, **options)
            value = null.measures[name]
        elif name == "one_arm_trials_per_50000":
            value = 50_000 * measures["empty_arm"]
        else:
            value = measures[MEASURES.get(name, name)]
        source = f"Williamson and Villar 2020 table {row['table']}"
        what = f"{name} of {design} at {_means(row)}"
        yield Check(source, what, float(row["published"]), value, float(row["tolerance"]))
