"""The interim look, applied to a whole block."""

import numpy as np
from numba import njit

from policystore.designs.interim import stops
from policystore.solver.caching import fingerprint

_SOURCES = fingerprint(stops)
_stops = njit(stops)


@njit(nogil=True, cache=True)
def stopping(n_a: int, n_b: int, critical: float, sources: int = _SOURCES) -> np.ndarray:
    """Whether the look stops the trial, by [sA, sB]."""
    stopped = np.empty((n_a + 1, n_b + 1), np.bool_)
    for s_a in range(n_a + 1):
        for s_b in range(n_b + 1):
            stopped[s_a, s_b] = _stops(s_a, n_a - s_a, s_b, n_b - s_b, critical)
    return stopped
