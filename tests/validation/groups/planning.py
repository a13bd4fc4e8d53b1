"""Constrained designs, the unconditional test, looks and sizes, beside an independent solver."""

import warnings
from functools import cache

from policystore import PolicyStoreWarning, Store
from policystore.evaluation import boschloo
from tests.validation.check import Check, read_reference


def checks(catalog, sample):
    with warnings.catch_warnings(action="ignore", category=PolicyStoreWarning):
        return [*_planning(Store(catalog), sample), *_fair(Store(catalog), sample)]


def _fair(store, sample):
    @cache
    def tuned(n, p, effect, keys):
        options = {"power": "equal", "test": "boschloo", "constrained": True, "reps": 100}
        return store.tune(n, effect=effect, p=p, settings=keys, **options)

    for row in read_reference("fair.csv"):
        n, measure, problem = (
            int(row["n"]),
            row["measure"],
            [row[k] for k in ("p", "effect", "with")],
        )
        if sample and row["effect"] and (n > 40 or "burn_in" in row["with"]):
            continue
        rates = (float(row["theta_a"]), float(row["theta_b"])) if row["theta_a"] else None
        what = f"fair {n} {row['effect']} {row['with']}"
        if measure == "boschloo_threshold":
            found = boschloo.threshold(n, 0.05)
        elif measure == "fixed_reject":
            found = store.evaluate(f"fixed:n={n}", rates, test="boschloo")[0].measures["reject"]
        elif rates:
            found = store.evaluate(tuned(n, *problem).best.design, rates)[0].measures[measure]
        else:
            found = tuned(n, *problem).prior_successes_bound
            yield from _guarantees(store, tuned(n, *problem), what, gap=0.15)
        what = f"{measure} of {what} at {rates}"
        yield Check(row["source"], what, float(row["value"]), found, float(row["tolerance"]))


def _planning(store, sample):
    @cache
    def tuned(n, p, effect):
        """These figures are for the rates 0.1, 0.2, ... up to 0.9, and for Fisher's test."""
        lows = (tenth / 10 for tenth in range(1, 10 - round(10 * float(effect))))
        pairs = [(low, round(low + float(effect), 2))[::way] for low in lows for way in (1, -1)]
        return store.tune(n, pairs, p=p, power="equal", constrained=True, reps=100)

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
            yield from _guarantees(store, tuning, what, gap=0.1)
        what = f"{measure} of {what} at {rates}"
        yield Check(row["source"], what, float(row["value"]), found, float(row["tolerance"]))


def _guarantees(store, tuning, what, gap):
    """Every constraint holds with no tolerance, by the stored table."""
    own, equal = (
        [each.measures for each in store.evaluate(design, tuning.scenarios, test=tuning.test)]
        for design in (tuning.best.design, f"fixed:n={tuning.n}")
    )
    shortfall = max(b["reject"] - a["reject"] for a, b in zip(own, equal, strict=True))
    excess = own[0]["type_i_error_max"] - 0.05
    yield Check("its guarantee", f"the shortfall in power of {what}", 0, max(shortfall, 0), 0)
    yield Check("its guarantee", f"the excess in level of {what}", 0, max(excess, 0), 0)
    yield Check("its guarantee", f"the gap to the bound of {what}", 0, tuning.gap, gap)
