"""Random numbers that are the same in plain Python and compiled.

The generator is SplitMix64 (Steele, Lea and Flood 2014). A stream is an array of one uint64.
Audits replay these draws, so they must never change.
"""

from typing import Any

import numpy as np

from policystore.rules.plan import Stream

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


def _scramble(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


def seed_stream(random: Stream, seed: int, number: int) -> None:
    """Make `random` the stream with this number among those of the seed."""
    random[0] = _scramble(_scramble(np.uint64(seed) + _STEP) + np.uint64(number) * _STEP)


def uniform(random: Stream) -> float:
    """A draw from [0, 1)."""
    random[0] += _STEP
    return float(np.int64(_scramble(random[0]) >> np.uint64(11))) * 2.0**-53
