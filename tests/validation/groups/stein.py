"""The bounds of Shahrokhian (2020, Theorem 3) at n = 200 and rates (0.7, 0.5)."""

from policystore import Store
from tests.validation.check import Check

# For arms A and B, from an independent forward recursion, to four decimals.
COMPUTED = {"rsihr": (0.3827, 0.3350), "yw": (0.3449, 0.4831), "rpw": (0.4063, 0.4783)}


def checks(catalog, sample):
    for family, bounds in list(COMPUTED.items())[: 1 if sample else None]:
        design = f"{family}:n=200,burn_in=1"
        (found,) = Store(catalog).normality(design, (0.7, 0.5))
        for distance, bound in zip(found.distances, bounds, strict=False):
            what = f"the Stein bound on {distance.statistic} of {design}"
            yield Check("computed", what, bound, distance.stein_bound, 5.1e-5)
