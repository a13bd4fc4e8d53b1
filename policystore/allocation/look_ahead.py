"""Looking ahead: each arm's share of the next patients, were they to follow the Gittins index.

A path gives a patient the arm with the highest index (ties at random), draws the outcome that the
arm's posterior predicts, updates the arm, and repeats. The shares are averaged over sampled paths,
or summed over all of them. Audits replay the sampled ones, so the order of draws must not change.
"""

import math

from policystore.allocation.arm_indices import clear_lead, gittins_index, leaders
from policystore.allocation.inputs import Floats, Plan, Stream
from policystore.allocation.random_streams import normal, uniform

# Scratch space: a row of 8 arms for each of these along the path, and the same at its start.
_INDEX, _LEVEL, _SPREAD, _COUNT, _START = range(0, 40, 8)
WORK = 2 * _START

# When paths are summed, a state's cell has a digit for each of the new patients on A, the new
# successes on A, and the new successes on B.
_BASE = 64


def place(plan: Plan, work: Floats, arm: int, level: float, spread: float, count: int) -> None:
    """Set the standing from which an arm's paths start."""
    work[_START + _INDEX + arm] = gittins_index(plan, arm, level, spread, count)
    work[_START + _LEVEL + arm] = level
    work[_START + _SPREAD + arm] = spread
    work[_START + _COUNT + arm] = count


def first_patient(plan: Plan, work: Floats, out: Floats) -> None:
    """The shares of a single patient, who needs no path."""
    _restart(work)
    best = leaders(plan, work)
    for arm in range(plan.arms):
        out[arm] = (best >> arm & 1) / _count_bits(best)


def sample_paths(
    plan: Plan, work: Floats, random: Stream, paths: int, patients: int, out: Floats
) -> None:
    """The shares among `paths` random paths."""
    _restart(work)
    first = leaders(plan, work)
    for arm in range(plan.arms):
        out[arm] = 0.0
    for _ in range(paths):
        best, left = first, patients
        while True:
            arm = _one_of(best, random)
            run = _run(plan, work, random, arm, left)
            out[arm] += run
            if run == left:
                break
            best, left = leaders(plan, work), left - run
        if left < patients:
            _restart(work)
    for arm in range(plan.arms):
        out[arm] /= paths * patients


def _restart(work: Floats) -> None:
    for at in range(_START):
        work[at] = work[_START + at]


def _count_bits(bits: int) -> int:
    """Of a byte, with no branch."""
    pairs = bits - (bits >> 1 & 0x55)
    halves = (pairs & 0x33) + (pairs >> 2 & 0x33)
    return (halves + (halves >> 4)) & 0x0F


def _one_of(best: int, random: Stream) -> int:
    """One of the arms whose bit is set."""
    if best & (best - 1):
        for _ in range(int(uniform(random) * _count_bits(best))):
            best &= best - 1
    return _count_bits(((best & -best) - 1) & 0x7F)


def _run(plan: Plan, work: Floats, random: Stream, arm: int, most: int) -> int:
    """Treat with one arm while it clearly leads, and count its patients.

    Its standing is kept only if they are fewer than `most`, so that the path goes on.
    """
    level, spread, count = work[_LEVEL + arm], work[_SPREAD + arm], int(work[_COUNT + arm])
    bar = clear_lead(plan, work, arm)
    for run in range(1, most):
        if plan.normal:
            z = normal(random)
            level += spread * z / (count + 1)
            if plan.sigma == 0:
                spread *= math.sqrt((count - 1) / count + z * z / (count + 1))
        else:
            level += int(uniform(random) < _success_chance(plan, arm, level, count))
        count += 1
        index = gittins_index(plan, arm, level, spread, count)
        if index <= bar:
            work[_INDEX + arm], work[_LEVEL + arm] = index, level
            work[_SPREAD + arm], work[_COUNT + arm] = spread, count
            return run
    return most


def _success_chance(plan: Plan, arm: int, successes: float, patients: int) -> float:
    weight = plan.priors[arm, 0] + plan.priors[arm, 1] + patients
    return (plan.priors[arm, 0] + successes) / weight if weight > 0 else 0.5


def summing_work(patients: int) -> int:
    """The scratch space of `sum_paths`: a place for each cell, and two lists of states."""
    return WORK + patients * _BASE * _BASE + 2 * _list_length(patients)


def _list_length(patients: int) -> int:
    return patients * (patients + 1) * (patients + 2) // 3


def sum_paths(plan: Plan, work: Floats, patients: int, out: Floats) -> None:
    """The exact shares of two arms with binary outcomes.

    Paths that meet are merged: a list holds each state's cell and its chance. There can be at
    most 64 patients.
    """
    now = WORK + patients * _BASE * _BASE
    later = now + _list_length(patients)
    work[now], work[now + 1], length = 0.0, 1.0, 2
    out[0] = out[1] = 0.0
    for step in range(patients):
        filled = 0
        for at in range(now, now + length, 2):
            cell = int(work[at])
            on_a = cell // (_BASE * _BASE)
            _move(plan, work, 0, cell // _BASE % _BASE, on_a)
            _move(plan, work, 1, cell % _BASE, step - on_a)
            best = leaders(plan, work)
            chance = work[at + 1] * (0.5 if best == 3 else 1.0)
            for arm in range(2):
                if best >> arm & 1:
                    out[arm] += chance
                    if step < patients - 1:
                        q = _success_chance(plan, arm, work[_LEVEL + arm], int(work[_COUNT + arm]))
                        failed = cell if arm else cell + _BASE * _BASE
                        succeeded = failed + (1 if arm else _BASE)
                        filled = _add(work, later, filled, failed, chance * (1 - q))
                        filled = _add(work, later, filled, succeeded, chance * q)
        now, later, length = later, now, filled
    total = out[0] + out[1]
    out[0], out[1] = out[0] / total, out[1] / total


def _move(plan: Plan, work: Floats, arm: int, successes: int, patients: int) -> None:
    level = work[_START + _LEVEL + arm] + successes
    count = int(work[_START + _COUNT + arm]) + patients
    work[_LEVEL + arm], work[_COUNT + arm] = level, count
    work[_INDEX + arm] = gittins_index(plan, arm, level, 0.0, count)


def _add(work: Floats, start: int, filled: int, cell: int, chance: float) -> int:
    """Add to a cell's chance in the list at `start`, and return the list's length.

    A cell's place is believed only if the list agrees, so places need no clearing.
    """
    at = work[WORK + cell]
    if 0 <= at < filled and int(at) % 2 == 0 and work[start + int(at)] == cell:
        work[start + int(at) + 1] += chance
        return filled
    work[WORK + cell], work[start + filled], work[start + filled + 1] = filled, cell, chance
    return filled + 2
