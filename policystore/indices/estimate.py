"""What an index table will cost, in closed form."""

import math

from policystore.compiler import cores
from policystore.costs import Cost
from policystore.designs import IndexSpec
from policystore.designs.values import UNIFORM
from policystore.indices.grids import binary_depth, charge_count, normal_depth
from policystore.shards.index_layout import SHARD_ENTRIES, entries

_START_SECONDS = 0.6
_START_BYTES = 190_000_000
_STORED_BYTES = 6.2  # an entry, after compression
_WRITE_SECONDS = 2.5e-7  # an entry


def estimate(spec: IndexSpec, threads: int | None = None) -> Cost:
    """The time, memory and disk that solving takes, to within a factor of about two."""
    threads, count = threads or cores(), entries(spec)
    if spec.kind == "whittle":
        seconds = (1.1e-9 * spec.horizon**4 + 2e-12 * spec.horizon**5) / threads
        memory = 40 * threads * spec.horizon**2
    elif spec.kind == "gittins":
        last = spec.horizon + binary_depth(spec.discount or 0)
        seconds = _gittins_seconds(spec, last) / threads
        memory = (48 + 8 * threads) * count + 48 * threads * last
    else:
        steps = spec.horizon + normal_depth(spec.discount) if spec.discount else 0
        seconds = steps * (2.3e-4 if spec.kind == "normal-known" else 3.6e-4)
        memory = 8 * count
    return Cost(
        _START_SECONDS + seconds + _WRITE_SECONDS * count,
        _START_BYTES + memory + 24 * min(count, SHARD_ENTRIES),
        5000 + int(_STORED_BYTES * count),
    )


def _gittins_seconds(spec: IndexSpec, last: int) -> float:
    # A sweep's band is a few times as wide as the mean can still drift, counted in successes.
    band = 2 * math.sqrt(min(last, 4 / (1 - (spec.discount or 0))))
    charges = charge_count(spec.prior or UNIFORM, spec.horizon, spec.discount or 0)
    return charges * last * (3.5e-8 + 6e-10 * band)
