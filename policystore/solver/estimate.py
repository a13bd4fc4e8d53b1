"""What a solve will cost, in closed form and without loading the compiler."""

from policystore.designs import TableSpec
from policystore.solver.plan import is_mirrored, useful_threads
from policystore.work import Cost, cores


def estimate(spec: TableSpec, threads: int | None = None) -> Cost:
    """The time, peak memory and disk that `solve` needs."""
    share = 0.5 if is_mirrored(spec) else 1.0
    threads = useful_threads(spec, threads or cores())
    layer = spec.horizon**3 / 6 * share
    size = 8 if spec.precision == "float64" else 4
    return Cost(
        0.02 + spec.states * share * 2e-9 / threads,
        int(200e6 + layer * size),
        int(8000 + layer * share * 0.2),
    )
