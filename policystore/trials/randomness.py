"""A trial's secret key and its draws. docs/reference/log-format.md fixes these for good.

A draw depends on the patient's place alone, so no choice of identifier or moment can sway it.
"""

import hashlib
import hmac
import secrets
from collections.abc import Sequence

LARGEST_RESERVE = 3


def new_key() -> bytes:
    return secrets.token_bytes(32)


def commitment(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def draw(key: bytes, sequence: int) -> float:
    """The uniform number in [0, 1) of the patient in this place."""
    return _bits(key, f"draw {sequence}") / 2**53


def checked_draw(logged: float | None) -> float:
    """A draw that an audit cannot compare with the key must at least be a uniform number."""
    if logged is None or not 0 <= logged < 1:
        raise ValueError(logged)
    return logged


def seed(key: bytes) -> int:
    """The seed of a rule's simulated paths. It is no secret: it gives chances, not draws."""
    return _bits(key, "seed")


def kit_draw(key: bytes, event: int) -> float:
    """The uniform number that chooses the kit which this event gives."""
    return _bits(key, f"kit {event}") / 2**53


def reserve(key: bytes, site: str, arm: int) -> int:
    """How many kits of an arm a site never gives. If none were left, it could tell the others'."""
    return 1 + _bits(key, f"reserve {arm} {site}") % LARGEST_RESERVE


def pick(probabilities: Sequence[float], drawn: float) -> int:
    """The first arm whose running total of chances exceeds the draw."""
    total = 0.0
    for arm, chance in enumerate(probabilities):
        total += chance
        if drawn < total:
            return arm
    return max(arm for arm, chance in enumerate(probabilities) if chance > 0)  # rounding fell short


def _bits(key: bytes, purpose: str) -> int:
    return int.from_bytes(hmac.digest(key, purpose.encode(), "sha256")[:8]) >> 11
