"""The test that `analyse` leads with, on simulated trials whose arms do not differ."""

import math

from policystore.analysis.design_tests import design_tests
from policystore.evaluation.options import Options
from policystore.progress import silent
from tests.analysis.histories import simulated
from tests.validation.check import Check

ALPHA = 0.05
TRIALS = 2000
RERUNS = 199
CASES = (
    ("crdp:T=30", (0.7, 0.7), {"delay": "geometric:5"}),
    ("crdp:T=30", (0.7, 0.7), {"delay": "fixed:5"}),
    ("crdp:T=30", (0.7, 0.7), {}),
    ("dp:T=30", (0.5, 0.5), {}),
    ("dp:T=30", (0.5, 0.5), {"delay": "fixed:2"}),
    ("rdp:T=30,interim=0.1", (0.5, 0.5), {}),
    ("rdp:T=30,interim=0.1", (0.5, 0.5), {"delay": "geometric:3"}),
    ("thompson:T=30", (0.3, 0.3), {"delay": "fixed:1", "drift": 0.5}),
    ("thompson:T=30,outcome=normal,sigma=1", (1, 1), {}),
    ("gittins:T=30,outcome=normal,arms=3,p=0.8", (0, 0, 0), {"sd": 1, "delay": "geometric:3"}),
)


def checks(catalog, sample):
    """The figure is the excess over alpha, which may be at most three standard errors."""
    trials = 400 if sample else TRIALS
    for text, means, options in CASES[: 1 if sample else None]:
        design = catalog.design(text)
        rule = catalog.rule(design)
        rejected = sum(
            design_tests(history, Options(reps=RERUNS, seed=seed), silent)[0].p_value <= ALPHA
            for seed, history in enumerate(simulated(rule, means, trials, **options), start=100)
        )
        what = f"the excess over {ALPHA} of {rejected / trials} for {text} at {means} {options}"
        tolerance = 3 * math.sqrt(ALPHA * (1 - ALPHA) / trials)
        yield Check("the test's level", what, 0.0, max(rejected / trials - ALPHA, 0), tolerance)
