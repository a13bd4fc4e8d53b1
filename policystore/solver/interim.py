"""The interim look, applied to a whole block."""

import numpy as np

from policystore.compiler import kernel
from policystore.designs.final_tests import critical_z
from policystore.designs.interim import stops


def stopping(n_a: int, n_b: int, level: float) -> np.ndarray:
    """Whether a look at this `level` stops the trial, by [sA, sB]."""
    stopped = np.empty((n_a + 1, n_b + 1), np.bool_)
    kernel(_mark)(stopped, n_a, n_b, critical_z(level))
    return stopped


def _mark(stopped: np.ndarray, n_a: int, n_b: int, critical: float) -> None:
    for s_a in range(n_a + 1):
        for s_b in range(n_b + 1):
            stopped[s_a, s_b] = stops(s_a, n_a - s_a, s_b, n_b - s_b, critical)
