"""The forward pass for a rule that ignores outcomes, under which a block has one weight."""

from collections.abc import Iterator

import numpy as np

from policystore.allocation import Rule
from policystore.allocation.inputs import all_observed
from policystore.evaluation.exact.weight_layer import NEGLIGIBLE, Stage, WeightLayer


def blind_stages(rule: Rule) -> Iterator[Stage]:
    """That weight is the chance of the block's nA."""
    weights, none = np.ones(1), [0.0, 0.0]
    for step in range(rule.design.size):
        yield Stage(WeightLayer.level(weights), ends=False)
        later = np.zeros(step + 2)
        for n_a in np.flatnonzero(weights > NEGLIGIBLE).tolist():
            to_a, to_b = rule.after(all_observed([n_a, step - n_a], none, none)).probabilities
            later[n_a] += weights[n_a] * to_b
            later[n_a + 1] += weights[n_a] * to_a
        weights = later
    yield Stage(WeightLayer.level(weights), ends=True)
