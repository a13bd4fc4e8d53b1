"""The one layer of values that a solve holds, and overwrites as it steps back."""

import numpy as np

from policystore.solver.tiling import GROUP_BYTES, lanes_of, largest_n_a


class ValueLayer:
    """A slot for each nA. Stepping back turns the slot's block (nA, nB) into (nA, nB - 1)."""

    def __init__(self, horizon: int, mirrored: bool, precision: str) -> None:
        n_a = np.arange(largest_n_a(horizon, mirrored) + 1, dtype=np.int64)
        lanes = lanes_of(precision)
        self.strides = (horizon - n_a + lanes) // lanes * lanes
        self.slots = np.concatenate(([0], np.cumsum(self.strides * (n_a + 1))))
        spare = np.zeros(self.slots[-1] + GROUP_BYTES, precision)
        self.values = spare[-spare.ctypes.data % GROUP_BYTES // spare.itemsize :]

    def block(self, n_a: int, n_b: int) -> np.ndarray:
        """A view of the values by [sA, sB], for the nB that the slot holds now."""
        slot = self.values[self.slots[n_a] : self.slots[n_a + 1]]
        return slot.reshape(n_a + 1, -1)[:, : n_b + 1]
