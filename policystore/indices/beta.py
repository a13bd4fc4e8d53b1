"""The posterior mean of a Bernoulli arm."""

import numpy as np
from numpy.typing import ArrayLike

from policystore.designs import BetaPrior
from policystore.shards.index import Floats


def posterior_mean(prior: BetaPrior, successes: ArrayLike, patients: ArrayLike) -> Floats:
    """The chance that the next patient succeeds: 1/2 with no patients and Haldane's prior."""
    weight = np.add(prior.a + prior.b, patients, dtype=float)
    return np.where(weight > 0, np.add(prior.a, successes) / np.where(weight > 0, weight, 1), 0.5)


def posterior_means(prior: BetaPrior, most: int) -> Floats:
    """The posterior mean of each state with up to `most` patients, by patients, then successes."""
    patients, successes = np.tril_indices(most + 1)
    return posterior_mean(prior, successes, patients)
