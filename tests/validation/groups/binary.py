"""Two arms with binary outcomes: published tables, and figures from an independent solver."""

from collections import defaultdict

from policystore import Store
from tests.validation.check import Check, read_reference

SAMPLE = {
    *("dp:T=10", "dp:T=75", "crdp:T=75", "fixed:T=75", "rpw:T=75", "rdp:T=75,p=0.7"),
    *("crdp:T=75,p=0.9,l=10", "crdp:T=75,p=0.9,l=12", "rdp:T=40,p=0.5@0/0.9@10"),
    *("dp:T=60,S=1000000,burn_in=1", "oidp:T=60,optimism=log,burn_in=1"),
    "dp:T=120,interim=0.01,anticipate=yes,burn_in=1",
}
DELAYED_TRIALS = 100_000  # what the tolerances assume


def checks(catalog, sample):
    rows = read_reference("binary_published.csv") + read_reference("binary_computed.csv")
    requests = defaultdict(list)
    for row in rows:
        if not sample or (row["design"] in SAMPLE and (not row["delay"] or _sampled(row))):
            requests[row["design"], row["delay"], row["test"], row["alpha"]].append(row)
    for request, asked in requests.items():
        measures = _measures(catalog, *request, {_rates(row) for row in asked} - {None})
        for row in asked:
            if row["measure"] == "value":
                (table,) = catalog.tables(catalog.design(row["design"]))
                found = table.value
            else:
                found = measures[_rates(row)][row["measure"]]
            what = f"{row['measure']} of {' '.join(filter(None, request))} at {_rates(row)}"
            yield Check(row["source"], what, float(row["value"]), found, float(row["tolerance"]))


def _sampled(row):
    return row["delay"] == "fixed:25" and row["theta_b"] == "0.3"


def _rates(row):
    return (float(row["theta_a"]), float(row["theta_b"])) if row["theta_a"] else None


def _measures(catalog, design, delay, test, alpha, scenarios):
    if not scenarios:
        return {}
    options = {"test": test or None, "alpha": alpha or 0.05}
    if delay:
        options |= {"delay": delay, "reps": DELAYED_TRIALS, "seed": 1}
    work = Store(catalog).simulate if delay else Store(catalog).evaluate
    found = work(design, sorted(scenarios), **options)
    return {tuple(result.scenario): result.measures for result in found}
