"""A rule's chances over a grid of states, from the same compiled rule that trials are run with."""

import numpy as np

from policystore.allocation import Rule
from policystore.allocation.compiled import Frame, call, compile_rule, place
from policystore.allocation.random_streams import seed_stream
from policystore.compiler import kernel


def policy_map(
    rule: Rule, patients: np.ndarray, means: np.ndarray, sds: np.ndarray, seed: int
) -> np.ndarray:
    """The chance of each arm by [state, arm], past the burn-in and at the start of a block.

    `patients` and `sds` are by arm, and `means`, the observed rates or means, by [state, arm].
    """
    compiled = compile_rule(rule)
    frame = compiled.frame()
    frame.seen.allocated[:] = frame.seen.observed[:] = patients
    frame.seen.squares[:] = np.maximum(patients - 1, 0) * sds**2
    totals = rule.design.oriented(means * patients, patients)
    if rule.design.outcome == "binary":
        totals = totals.round()
    chances = np.zeros(means.shape)
    kernel(_fill)(compiled.allocate, frame, np.ascontiguousarray(totals), seed, chances)
    return chances


def _fill(allocate: int, frame: Frame, totals: np.ndarray, seed: int, out: np.ndarray) -> None:
    pointer = place(frame)
    for state in range(len(totals)):
        seed_stream(frame.random, seed, state)
        for arm in range(frame.plan.arms):
            frame.seen.total[arm] = totals[state, arm]
        call(allocate, pointer)
        for arm in range(frame.plan.arms):
            out[state, arm] = frame.out[arm]
