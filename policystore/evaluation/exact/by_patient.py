"""The exact chance of each arm by patient number. It takes a pass that shows every step."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from policystore.allocation import Rule
from policystore.evaluation.exact.binomials import binomials, row
from policystore.evaluation.exact.final_states import stages
from policystore.evaluation.exact.forward_pass import stops_of
from policystore.evaluation.limits import check_room
from policystore.progress import Progress, silent

_TABLE_BYTES = 400_000_000  # for the binomial tables of the scenarios that share a pass


def chances_by_patient(
    rule: Rule, rates: Sequence[Sequence[float]], progress: Progress = silent
) -> Iterator[np.ndarray]:
    """For each pair of rates, the chance of each arm by [patient, arm], given enrolment."""
    check_room(rule.design)
    together = max(_TABLE_BYTES // (16 * (rule.design.size + 1) ** 2), 1)
    for first in range(0, len(rates), together):
        successes = rule.design.oriented(np.array(rates[first : first + together], float))
        yield from _by_patient(rule, successes, progress)


def _by_patient(rule: Rule, rates: np.ndarray, progress: Progress) -> np.ndarray:
    """A's chance is the growth of the mean of nA, among the trials that go on."""
    size = rule.design.size
    tables = [[binomials(size, rate) for rate in arm] for arm in rates.T.tolist()]
    chances = [np.array([each.chances for each in arm]) for arm in tables]
    windows = [np.array([each.windows for each in arm]) for arm in tables]
    spans = [np.column_stack([w[:, :, 0].min(axis=0), w[:, :, 1].max(axis=0)]) for w in windows]
    (arriving, leaving), steps = np.zeros((2, size + 1, 2, len(rates))), set()
    for layer, ends in stages(rule, stops_of(rule, progress), progress, every_step=True):
        sums = np.zeros((2, len(rates)))
        for n_a in range(layer.step + 1):
            n_b = layer.step - n_a
            rows, columns = slice(*spans[0][n_a]), slice(*spans[1][n_b])
            on_a, on_b = chances[0][:, row(n_a) :][:, rows], chances[1][:, row(n_b) :][:, columns]
            mass = (on_a @ layer.block(n_a)[rows, columns] * on_b).sum(axis=1)
            sums += mass, n_a * mass
        steps.add(layer.step)
        arriving[layer.step] += sums
        leaving[layer.step] += sums * (not ends)
    of_a = np.empty((len(rates), size))
    for step, later in pairwise(sorted(steps)):
        with np.errstate(invalid="ignore"):
            gain = (arriving[later][1] - leaving[step][1]) / leaving[step][0] / (later - step)
        of_a[:, step:later] = gain.clip(0, 1)[:, np.newaxis]
    return np.stack([of_a, 1 - of_a], axis=2)
