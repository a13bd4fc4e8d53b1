"""Standard normal draws by the ziggurat method (Marsaglia and Tsang), mostly from one uniform.

The bell is covered by 256 layers of equal area. The lowest is stretched to stand for the tail.
Audits replay these draws, so they must never change.
"""

import math

import numpy as np

from policystore.rules.draws import uniform
from policystore.rules.plan import Floats, Stream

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
    """A standard normal draw."""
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
