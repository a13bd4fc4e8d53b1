"""RPW and the biased coins, after Shahrokhian (2020), by exact evaluation."""

from collections import defaultdict

from policystore import Store
from tests.validation.check import Check, read_reference

MEASURES = {
    "mean_share_a": "share_a_mean",
    "sd_share_a": "share_a_sd",
    "coverage": "coverage",
    "power_one_sided": "reject",
}
# From an independent forward recursion, to four decimals, in the order of MEASURES.
COMPUTED = (
    ("rpw", 100, (0.9, 0.7), (0.6611, 0.1492, 0.9565, 0.7333)),
    ("rsihr", 200, (0.7, 0.5), (0.5418, 0.0155, 0.9514, 0.8939)),
    ("yw", 100, (0.7, 0.5), (0.7033, 0.0728, 0.9535, 0.5959)),
)


def checks(catalog, sample):
    figures = defaultdict(list)
    for row in read_reference("urn_and_coin.csv"):
        if row["status"] == "reproduced":
            figures[row["design"].lower(), int(row["n"])].append(
                (
                    f"Shahrokhian 2020 table {row['table']}",
                    (float(row["p_a"]), float(row["p_b"])),
                    MEASURES[row["measure"]],
                    float(row["published"]),
                    float(row["tolerance"]),
                )
            )
    for family, size, rates, values in COMPUTED:
        for measure, value in zip(MEASURES.values(), values, strict=True):
            figures[family, size].append(("computed", rates, measure, value, 5.1e-5))

    for (family, size), rows in figures.items():
        if sample and size > 100:
            continue
        design = f"{family}:n={size},burn_in=1"
        found = Store(catalog).evaluate(design, [row[1] for row in rows], test="wald-a")
        measures = {tuple(result.scenario): result.measures for result in found}
        for source, rates, measure, value, tolerance in rows:
            what = f"{measure} of {design} at {rates}"
            yield Check(source, what, value, measures[rates][measure], tolerance)
