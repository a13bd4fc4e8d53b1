"""The type I error of a design of two binary arms, at every common success rate at once.

When both rates are θ, the chance of a final state with k successes in t is its weight, times the
hypergeometric chance of that split of the successes, times Binomial(k; t, θ). Only the last holds
θ, so the error is a polynomial in θ whose coefficients come from one sum over the final states.
"""

from dataclasses import dataclass

import numpy as np

from policystore.evaluation.exact.final_states import FinalLaw
from policystore.evaluation.exact.forward_pass import log_choose

# Evenly spread in the angle on which binomial laws have one width: 80 points to an s.d. at n = 600.
_RATES = np.sin(np.linspace(0, np.pi / 2, 6001)) ** 2
_STRIDE = 20  # peaks are first looked for among every so many of them


@dataclass(frozen=True)
class NullCurve:
    """For each way to end, by patients and successes in all, its share that rejects."""

    patients: np.ndarray
    successes: np.ndarray
    rejecting: np.ndarray

    @classmethod
    def of(cls, law: FinalLaw, rejects: np.ndarray) -> "NullCurve":
        """`rejects` says whether the test rejects in each of the law's final states."""
        patients, total = law.trials.patients[:, rejects], law.trials.total[:, rejects].astype(int)
        size, successes = patients.sum(axis=0), total.sum(axis=0)
        split = np.exp(log_choose(patients, total).sum(axis=0) - log_choose(size, successes))
        shares = np.bincount(size * (law.size + 1) + successes, law.weights[rejects] * split)
        ends = np.flatnonzero(shares)
        return cls(ends // (law.size + 1), ends % (law.size + 1), shares[ends])

    def at(self, rates: np.ndarray) -> np.ndarray:
        rate = np.asarray(rates, float)[:, np.newaxis]
        ways = np.exp(log_choose(self.patients, self.successes))
        chances = ways * rate**self.successes * (1 - rate) ** (self.patients - self.successes)
        return (chances * self.rejecting).sum(axis=1)

    def worst(self) -> tuple[float, float]:
        """The largest error over the rates from 0 to 1, and the rate at which it falls."""
        coarse = np.pad(self.at(_RATES[::_STRIDE]), 1, constant_values=-1)
        peaks = np.flatnonzero((coarse[1:-1] > coarse[:-2]) & (coarse[1:-1] >= coarse[2:]))
        near = np.add.outer(peaks * _STRIDE, np.arange(-_STRIDE, _STRIDE + 1))
        rates = _RATES[np.unique(near.clip(0, len(_RATES) - 1))]
        errors = self.at(rates)
        at = errors.round(12).argmax()  # so that rounding does not choose between mirror images
        return float(errors[at]), round(float(rates[at]), 4)
