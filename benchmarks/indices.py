"""Index tables and the forward-looking rule, through the store, with the code already compiled."""

import time
from collections.abc import Iterator

from scipy.optimize import newton

from benchmarks.harness import Figure
from policystore import Store
from policystore.designs import BetaPrior
from policystore.indices.plain import worth_of_treating

GITTINS = "gittins:n=500,discount=0.99"
FLGI = "flgi:n=72,outcome=normal,sigma=0.64,discount=0.995,block=2"
TABLES = (
    ("gittins:n=1000,outcome=normal,sigma=1,discount=0.995", 3),
    ("gittins:n=1000,outcome=normal,discount=0.995", 3),
    ("whittle:T=200", 10),
    (GITTINS, 60),
)
LARGER = (("whittle:T=400", None), ("gittins:n=1000", None))
STATES = ((0, 0), (1, 0), (0, 9), (40, 1), (30, 70), (250, 250), (499, 1), (3, 497))
MEANS = (0.155, 0.529)


def run(store: Store, full: bool) -> Iterator[Figure]:
    for design in ("whittle:T=5", "gittins:n=5", "gittins:n=5,outcome=normal"):
        store.solve(design)
    store.simulate(FLGI, MEANS, reps=100, seed=0)

    for design, limit in TABLES + LARGER * full:
        started = time.perf_counter()
        store.solve(design)
        yield Figure(f"solve {design}", time.perf_counter() - started, "s", at_most=limit)
    error = max(_error(store, *state) for state in STATES)
    yield Figure(f"{GITTINS}: largest error of {len(STATES)} entries", error, "", at_most=1e-5)

    for name, critical in ((FLGI, 1.969), ("the same, with 50,000 more to calibrate", None)):
        started = time.perf_counter()
        store.simulate(FLGI, MEANS, reps=50_000, seed=1, critical=critical)
        seconds = time.perf_counter() - started
        yield Figure(f"simulate 50,000 trials of {name}", seconds, "s", at_most=20)


def _error(store: Store, successes: int, failures: int) -> float:
    """The distance from the root of the plain recursion, taken twice as deep."""
    index = store.index(GITTINS, (successes, failures))

    def worth(charge: float) -> float:
        return worth_of_treating(BetaPrior(1, 1), successes, failures, charge, 1700, 0.99)

    return abs(newton(worth, index, tol=1e-11) - index)
