"""The compiled trial: one loop for simulation, bootstrap and re-randomisation, with any rule."""

import math
from typing import NamedTuple

import numpy as np

from policystore.designs.interim import stops
from policystore.evaluation.trials import Course
from policystore.rules.compiled import Frame, call, place
from policystore.rules.conduct import burn_in_chances, burn_in_patients, counts, observe
from policystore.rules.draws import normal, seed_stream, uniform
from policystore.rules.plan import Plan, Seen


class World(NamedTuple):
    """Where outcomes come from, besides the frame's means and s.d.s. Higher is better."""

    patients: int
    drift: float  # the change in every mean from one patient to the next
    delay: int  # the fixed part
    wait_scale: float  # the geometric part is an exponential of this mean, rounded down
    look: int  # the outcomes that the interim look waits for, or -1
    critical: float  # of the look
    outcomes: np.ndarray  # empty, or those of a trial that is being rerun; NaN for none
    known_at: np.ndarray  # how many patients had been allocated when each of them came
    draws: bool  # whether outcomes are drawn, or are the ones above whatever the arm


class Log(NamedTuple):
    """The trial in hand, by patient. Outcomes still to come wait in a list for each `known_at`."""

    arms: np.ndarray
    outcomes: np.ndarray
    known_at: np.ndarray
    chances: np.ndarray  # [patient, arm]
    first_due: np.ndarray
    last_due: np.ndarray
    next_due: np.ndarray

    @classmethod
    def empty(cls, patients: int, arms: int) -> "Log":
        arm, known_at, *due = np.zeros((5, patients + 1), np.int64)
        return cls(arm, np.zeros(patients), known_at, np.zeros((patients, arms)), *due)


class Batch(NamedTuple):
    """What is kept of many trials. See `Trials`."""

    patients: np.ndarray
    total: np.ndarray
    stopped: np.ndarray
    squares: np.ndarray
    spare: np.ndarray
    course: Course  # of no trials unless it is wanted
    by_patient: np.ndarray  # [patient, arm]: how many of the trials gave that patient that arm

    @classmethod
    def empty(cls, trials: int, patients: int, arms: int, course: bool) -> "Batch":
        total, squares, spare = np.zeros((3, arms, trials))
        ordered = Course(*np.zeros((len(Course._fields), arms, trials * course)))
        counted, by_patient = np.zeros((arms, trials), int), np.zeros((patients, arms), int)
        return cls(counted, total, np.zeros(trials, bool), squares, spare, ordered, by_patient)


def run_batch(
    rule: tuple[int, int], frame: Frame, world: World, log: Log, batch: Batch, seed: int, first: int
) -> int:
    """Run the trials numbered from `first`, each on its own stream. Counts the rule's bad answers.

    `rule` is the addresses of its `allocate` and `start`.
    """
    pointer, plan, seen, faults = place(frame), frame.plan, frame.seen, 0
    for trial in range(len(batch.stopped)):
        seed_stream(frame.random, seed, first + trial)
        _reset(plan, seen, log)
        if rule[1]:
            call(rule[1], pointer)
        known, block_left = 0, 0
        for patient in range(world.patients):
            if patient < burn_in_patients(plan):
                burn_in_chances(plan, seen, frame.out)
            else:
                if block_left == 0:
                    call(rule[0], pointer)
                    block_left = plan.block
                block_left -= 1
            draw = uniform(frame.random)
            arm, whole = _choose(plan, frame.out, draw, log, patient)
            faults += not abs(whole - 1) < 1e-9
            _treat(frame, world, log, patient, arm)
            batch.by_patient[patient, arm] += 1
            if batch.course.weights.shape[1]:
                _note_course(frame, log, batch.course, trial, patient, draw, known)
            due = log.first_due[patient + 1]
            while due >= 0:
                observe(plan, seen, due, log.arms[due], log.outcomes[due])
                known, due = known + 1, log.next_due[due]
                if known == world.look and patient + 1 < plan.size:
                    s_a, f_a, s_b, f_b = counts(seen)
                    batch.stopped[trial] = stops(s_a, f_a, s_b, f_b, world.critical)
            if batch.stopped[trial]:
                break
        _finish(frame, log, batch, trial, known)
    return faults


def _reset(plan: Plan, seen: Seen, log: Log) -> None:
    for arm in range(plan.arms):
        seen.allocated[arm] = seen.observed[arm] = seen.burn_in_observed[arm] = 0
        seen.total[arm] = seen.squares[arm] = seen.burn_in_total[arm] = 0.0
    for when in range(len(log.first_due)):
        log.first_due[when] = -1


def _choose(
    plan: Plan, chances: np.ndarray, draw: float, log: Log, patient: int
) -> tuple[int, float]:
    """The arm whose stretch of [0, 1) holds the draw, and the sum of the chances."""
    arm, reach = 0, 0.0
    for each in range(plan.arms):
        log.chances[patient, each] = chances[each]
        arm = each if (draw >= reach) & (chances[each] > 0) else arm
        reach += chances[each]
    return arm, reach


def _treat(frame: Frame, world: World, log: Log, patient: int, arm: int) -> None:
    """Give the patient an outcome, and put it in the list of those due at the same time."""
    frame.seen.allocated[arm] += 1
    outcome, when = 0.0, patient + 1 + world.delay
    if len(world.outcomes):
        outcome, when = world.outcomes[patient], world.known_at[patient]
    if world.draws and not math.isnan(outcome):
        mean = frame.means[arm] + world.drift * patient
        if frame.plan.normal:
            outcome = mean + frame.sds[arm] * normal(frame.random)
        else:
            outcome = float(int(uniform(frame.random) < mean))
    if world.wait_scale > 0:
        when += int(-world.wait_scale * math.log(1 - uniform(frame.random)))
    log.arms[patient], log.outcomes[patient], log.known_at[patient] = arm, outcome, when
    if when <= world.patients:
        log.next_due[patient] = -1
        if log.first_due[when] < 0:
            log.first_due[when] = patient
        else:
            log.next_due[log.last_due[when]] = patient
        log.last_due[when] = patient


def _note_course(
    frame: Frame, log: Log, course: Course, trial: int, patient: int, draw: float, known: int
) -> None:
    plan, arm, outcome = frame.plan, log.arms[patient], log.outcomes[patient]
    if math.isnan(outcome):
        return
    burning_in = patient < burn_in_patients(plan)
    weight = plan.arms if burning_in else 1 / frame.out[arm]
    if course.weights[arm, trial] == 0:
        course.first_outcome[arm, trial] = outcome
    course.weights[arm, trial] += weight
    course.weighted_total[arm, trial] += weight * outcome
    # These draws give the same arm whichever arm is favoured.
    if burning_in or draw < plan.rest_b[known] or draw >= plan.p_a[known]:
        course.fixed_patients[arm, trial] += 1
        course.fixed_total[arm, trial] += outcome


def _finish(frame: Frame, log: Log, batch: Batch, trial: int, known: int) -> None:
    """The final analysis waits for the outcome of every patient who was allocated."""
    plan, seen = frame.plan, frame.seen
    allocated = sum(seen.allocated)
    for patient in range(allocated if known < allocated else 0):
        if log.known_at[patient] > allocated and not math.isnan(log.outcomes[patient]):
            observe(plan, seen, patient, log.arms[patient], log.outcomes[patient])
    for arm in range(plan.arms):
        batch.patients[arm, trial] = seen.observed[arm]
        batch.total[arm, trial] = seen.total[arm]
        batch.squares[arm, trial] = seen.squares[arm]
        if plan.normal and seen.observed[arm] == 0:
            batch.spare[arm, trial] = frame.means[arm] + frame.sds[arm] * normal(frame.random)
