"""Table 4.4 of Shahrokhian (2020): Wald intervals exactly, and the bootstrap by simulation."""

from collections import defaultdict

from policystore import Store
from tests.validation.check import Check, read_reference

TRIALS = 1000  # as the tolerances assume; a sample has fewer, and the same tolerance
RESAMPLES = 500
WALD = {"wald_coverage": "coverage", "wald_length": "interval_width"}


def checks(catalog, sample):
    cases = defaultdict(lambda: defaultdict(list))
    for row in read_reference("bootstrap.csv"):
        if row["status"] == "reproduced":
            design = f"{row['design'].lower()}:n={row['n']},burn_in=1"
            cases[design][float(row["p_a"]), float(row["p_b"])].append(row)

    for design, by_rates in cases.items():
        exact = [] if sample else Store(catalog).evaluate(design, list(by_rates), test="wald")
        wald = {tuple(each.scenario): each.measures for each in exact}
        for rates, rows in by_rates.items():
            found = _bootstrap(Store(catalog), design, rates, 250 if sample else TRIALS)
            found |= {name: wald[rates][measure] for name, measure in WALD.items() if wald}
            for row in rows:
                if sample and row["measure"] in WALD:
                    continue
                yield Check(
                    f"Shahrokhian 2020 table {row['table']}",
                    f"{row['measure']} of {design} at {rates}",
                    float(row["published"]),
                    found[row["measure"]],
                    float(row["tolerance"]),
                )
            if sample:
                return


def _bootstrap(store, design, rates, trials):
    (result,) = store.simulate(design, rates, reps=trials, resamples=RESAMPLES, seed=1)
    coverage, width = (result.measures[f"bootstrap_{name}"] for name in ("coverage", "width"))
    return {"bootstrap_coverage": coverage, "bootstrap_length": width}
