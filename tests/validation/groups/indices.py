"""Index values, the worked example, and the index rules for binary outcomes."""

import math
from statistics import NormalDist

from policystore.store import Store
from tests.validation.check import Check, read_reference

PAPER = "Williamson and Villar 2020"
# From an independent calculation: (design, successes and failures, index, tolerance).
BINARY = (
    ("whittle:T=2", (0, 0), 5 / 9, 1e-15),
    ("whittle:T=40", (0, 0), 0.810669, 5e-7),
    ("whittle:T=80", (0, 0), 0.855822, 5e-7),
    ("whittle:T=80,prior=1:2", (0, 0), 0.680292, 5e-7),
    ("gittins:n=10,discount=0.9", (0, 0), 0.70289, 5e-6),
    ("gittins:n=10,discount=0.9", (0, 1), 0.50013, 5e-6),
    ("gittins:n=10,discount=0.9", (1, 0), 0.80006, 5e-6),
    ("gittins:n=10,discount=0.99", (0, 0), 0.86986, 5e-6),
    ("gittins:n=10,discount=0.99", (0, 1), 0.70054, 5e-6),
    ("gittins:n=10,discount=0.99", (1, 0), 0.91018, 5e-6),
)
EXAMPLE = "flgi:n=72,outcome=normal,sigma=1,discount=0.995,block=2"
EXAMPLE_STATE = (2, 1.35, 0, 0)  # with the prior, control has mean 0.9 and n = 3


def checks(catalog, sample):
    store = Store(catalog)
    for design, state, index, tolerance in BINARY:
        found = store.index(design, state)
        yield Check("computed", f"index of {design} at {state}", index, found, tolerance)
    (result,) = store.evaluate("whittle:T=75", (0.5, 0.7))
    for name, value in (("successes_mean", 49.876191), ("mse", 0.138856)):
        yield Check("computed", f"{name} of whittle:T=75", value, result.measures[name], 5e-7)
    yield from _normal_indices(store, sample)
    yield from _sampled_example(store, sample)
    if not sample:
        yield _four_arms(store)


def _normal_indices(store, sample):
    example = _worked_example(store)
    for row in read_reference("gittins_normal.csv"):
        if row["status"] != "reproduced":
            continue
        if row["source"] == "worked example":
            found = example[row["measure"], row["n"]]
        elif sample and row["discount"] != "0.9":
            continue
        else:
            design = f"gittins:n=1000,outcome=normal,discount={row['discount']}"
            found = store.index(design, n=int(row["n"]))
        what = f"{row['measure']} at discount {row['discount']}, n = {row['n']}"
        source = f"{PAPER} {row['source']}"
        yield Check(source, what, float(row["published"]), found, float(row["tolerance"]))


def _worked_example(store):
    g = {n: store.index(EXAMPLE, n=n) for n in (1, 3, 4)}
    threshold = 0.9 + 4 * (g[1] - g[4] - 0.9)  # the outcome that leaves control level
    kept = 1 - NormalDist(0.9, 1).cdf(threshold)
    return {
        **{("index_times_n_sqrt_1_minus_d", str(n)): g[n] * n * math.sqrt(0.005) for n in g},
        ("index", "1"): store.index(EXAMPLE, arm="B"),
        ("index_plus_0.9", "3"): store.index(EXAMPLE, EXAMPLE_STATE[:2]),
        ("index_plus_0.675", "4"): store.index(EXAMPLE, (3, 0.9)),
        ("switch_threshold", ""): threshold,
        ("prob_second_patient_control", ""): kept,
        ("block_prob_control", ""): (1 + kept) / 2,
        ("block_prob_experimental", ""): (1 - kept) / 2,
    }


def _sampled_example(store, sample):
    """The rule's own paths, within four standard errors of the example's share."""
    paths = 20_000 if sample else 1_000_000
    found = store.policy(f"{EXAMPLE},paths={paths}").probabilities(*EXAMPLE_STATE)[0]
    tolerance = 5e-5 + 4 * math.sqrt(0.3075 * 0.6925 / paths) / 2
    what = f"control's share of {paths} paths"
    yield Check(f"{PAPER} worked example", what, 0.6538, found, tolerance)


def _four_arms(store):
    design, rates = "flgi:n=417,arms=4,block=9,discount=0.99", (0.29, 0.458, 0.168, 0.24)
    (result,) = store.simulate(design, rates, reps=5000, seed=1, critical=2)
    # Four standard errors of the difference, taking the source to have run as many trials.
    tolerance = 0.05 + 4 * math.sqrt(2) * result.standard_errors["successes_mean"]
    found = result.measures["successes_mean"]
    return Check("Villar, Wason and Bowden 2015", f"successes of {design}", 179.6, found, tolerance)
