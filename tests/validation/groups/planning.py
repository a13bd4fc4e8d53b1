"""Constrained designs, the unconditional test, looks and sizes, beside an independent solver."""

from functools import cache

from policystore import Store
from tests.validation.check import Check, read_reference


def checks(catalog, sample):
    store = Store(catalog)

    @cache
    def tuned(n, p, effect):
        return store.tune(n, effect=effect, p=p, power="equal", constrained=True, reps=100)

    for row in read_reference("planning.csv"):
        if sample and int(row["n"] or row["value"]) > (20 if row["case"] == "constrained" else 40):
            continue
        case, measure = row["case"], row["measure"]
        rates = (float(row["theta_a"]), float(row["theta_b"])) if row["theta_a"] else None
        what = f"{case} {row['design'] or row['n']} {row['effect']}"
        if case == "size":
            found = store.size(row["design"], rates).n
        elif case != "constrained":
            test = case if case == "unconditional" else None
            found = store.evaluate(row["design"], rates, test=test)[0].measures[measure]
        elif rates:
            design = tuned(row["n"], row["p"], row["effect"]).best.design
            found = store.evaluate(design, rates)[0].measures[measure]
        else:
            tuning = tuned(row["n"], row["p"], row["effect"])
            found = tuning.prior_successes_bound
            yield from _guarantees(store, tuning, what)
        what = f"{measure} of {what} at {rates}"
        yield Check(row["source"], what, float(row["value"]), found, float(row["tolerance"]))


def _guarantees(store, tuning, what):
    """Every constraint holds with no tolerance, by the stored table."""
    own, equal = (
        [each.measures for each in store.evaluate(design, tuning.scenarios)]
        for design in (tuning.best.design, f"fixed:n={tuning.n}")
    )
    shortfall = max(b["reject"] - a["reject"] for a, b in zip(own, equal, strict=True))
    excess = own[0]["type_i_error_max"] - 0.05
    yield Check("its guarantee", f"the shortfall in power of {what}", 0, max(shortfall, 0), 0)
    yield Check("its guarantee", f"the excess in level of {what}", 0, max(excess, 0), 0)
    yield Check("its guarantee", f"the gap to the bound of {what}", 0, tuning.gap, 0.1)
