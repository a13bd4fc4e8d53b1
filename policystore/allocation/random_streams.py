"""Random numbers that are the same in plain Python and compiled.

The generator is SplitMix64 (Steele, Lea and Flood 2014). A stream is an array of one uint64.
Audits replay these draws, so they must never change.
"""

import math

import numpy as np

from policystore.allocation.inputs import Floats, Stream

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


def _scramble(bits: np.uint64) -> np.uint64:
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


_LAYERS = 256
_TAIL = 3.6541528853610088  # where it must start for the layers to end at the top of the bell


def _bell(x: float) -> float:
    return math.exp(-x * x / 2)


def _half_widths() -> Floats:
    area = _TAIL * _bell(_TAIL) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / _bell(_TAIL), _TAIL]
    while len(widths) < _LAYERS:
        widths.append(math.sqrt(-2 * math.log(area / widths[-1] + _bell(widths[-1]))))
    return np.array([*widths, 0.0])


_WIDTHS = _half_widths()


def normal(random: Stream) -> float:
    """A standard normal draw by the ziggurat method (Marsaglia and Tsang), mostly from one uniform.

    The bell is covered by 256 layers of equal area. The lowest is stretched to stand for the tail.
    """
    while True:
        place = uniform(random) * _LAYERS
        layer = int(place)
        x = (2 * (place - layer) - 1) * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(_tail(random), x)
        low, high = _bell(_WIDTHS[layer]), _bell(_WIDTHS[layer + 1])
        if low + uniform(random) * (high - low) < _bell(x):
            return x


def _tail(random: Stream) -> float:
    while True:
        beyond = -math.log(1 - uniform(random)) / _TAIL
        if -2 * math.log(1 - uniform(random)) > beyond * beyond:
            return _TAIL + beyond
