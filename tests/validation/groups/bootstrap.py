"""Table 4.4 of Shahrokhian (2020): Wald intervals exactly, and the bootstrap by simulation."""

from collections import defaultdict

import numpy as np

from policystore import Store
from policystore.allocation import build_rule
from policystore.analysis.bootstrap import bootstrap_intervals
from policystore.evaluation.options import Simulation
from tests.analysis.histories import simulated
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
            found = _bootstrap(build_rule(catalog.design(design)), rates, 250 if sample else TRIALS)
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


def _bootstrap(rule, rates, trials):
    percentile = [
        bootstrap_intervals(history, 0.05, Simulation(RESAMPLES, seed))[0]
        for seed, history in enumerate(simulated(rule, rates, trials, logged=True), start=100)
    ]
    low, high = np.array([(each.low, each.high) for each in percentile]).T
    truth = rates[1] - rates[0]
    return {
        "bootstrap_coverage": float(np.mean((low <= truth) & (truth <= high))),
        "bootstrap_length": float(np.mean(high - low)),
    }
