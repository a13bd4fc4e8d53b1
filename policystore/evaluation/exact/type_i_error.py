"""The type I error of a design of two binary arms, at every common success rate at once.

When both rates are θ, the chance of a final state with k successes in t is its weight, times the
hypergeometric chance of that split of the successes, times Binomial(k; t, θ). Only the last holds
θ, so the error is a polynomial in θ, whose coefficients are the shares that reject for each k.
"""

import math
from dataclasses import dataclass

import numpy as np

from policystore.evaluation.exact.binomials import binomials, log_choose, row
from policystore.evaluation.exact.final_states import FinalLaw
from policystore.evaluation.exact.layer import Layer
from policystore.evaluation.exact.sums import rejecting_by_total

# Evenly spread in the angle on which binomial laws have one width: 35 to an s.d. at n = 3,000.
_RATES = np.sin(np.linspace(0, np.pi / 2, 6001)) ** 2
_STRIDE = 20  # peaks are first looked for among every so many of them
_REACH = 4.0  # the s.d.s each side of its mean within which one rate serves to find the shares


@dataclass(frozen=True)
class NullCurve:
    """For each way to end, by patients and successes in all, its share that rejects."""

    patients: np.ndarray
    successes: np.ndarray
    rejecting: np.ndarray

    @classmethod
    def of(cls, law: FinalLaw, region: np.ndarray) -> "NullCurve":
        """`region` is the final test's. Every trial that a look stopped counts as rejecting."""
        everywhere = [np.zeros((each.step + 1,) * 2 + (2,), np.int16) for each in law.layers[:-1]]
        shares = list(map(_shares, law.layers, [*everywhere, region]))
        patients = np.concatenate([np.full(len(each), len(each) - 1) for each in shares])
        successes = np.concatenate([np.arange(len(each)) for each in shares])
        return cls(patients, successes, np.concatenate(shares))

    def at(self, rates: np.ndarray) -> np.ndarray:
        rate = np.asarray(rates, float)[:, np.newaxis]
        with np.errstate(divide="ignore"):  # a finite stand-in, as no successes at rate 0 is sure
            wins, losses = np.maximum(np.log(rate), -1e300), np.maximum(np.log1p(-rate), -1e300)
        logs = self.successes * wins + (self.patients - self.successes) * losses
        return (np.exp(logs + log_choose(self.patients, self.successes)) * self.rejecting).sum(
            axis=1
        )

    def worst(self) -> tuple[float, float]:
        """The largest error over the rates from 0 to 1, and the rate at which it falls."""
        coarse = np.pad(self.at(_RATES[::_STRIDE]), 1, constant_values=-1)
        peaks = np.flatnonzero((coarse[1:-1] > coarse[:-2]) & (coarse[1:-1] >= coarse[2:]))
        near = np.add.outer(peaks * _STRIDE, np.arange(-_STRIDE, _STRIDE + 1))
        rates = _RATES[np.unique(near.clip(0, len(_RATES) - 1))]
        errors = self.at(rates)
        at = errors.round(12).argmax()  # so that rounding does not choose between mirror images
        return float(errors[at]), round(float(rates[at]), 4)


def _shares(layer: Layer, region: np.ndarray) -> np.ndarray:
    """Each total's share is read at a rate that makes it likely, so that nothing underflows."""
    step, count = layer.step, math.ceil(math.pi * math.sqrt(layer.step) / (2 * _REACH))
    angles = np.arcsin(np.sqrt(np.arange(step + 1) / step)) / (np.pi / 2)
    nearest, shares = np.minimum(angles * count, count - 1).astype(int), np.zeros(step + 1)
    for number in range(count):
        chances = binomials(step, math.sin((number + 0.5) / count * math.pi / 2) ** 2)
        totals = np.flatnonzero(nearest == number)
        rejecting = rejecting_by_total(layer, region, chances)
        shares[totals] = rejecting[totals] / chances.chances[row(step) + totals]
    return shares
