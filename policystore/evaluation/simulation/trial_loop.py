"""The compiled trial: one loop for simulation, bootstrap and re-randomisation, with any rule."""

import math
from typing import Any, NamedTuple

import numpy as np

from policystore.allocation.burn_in import burn_in_chances, burn_in_patients, observe
from policystore.allocation.chances import regardless
from policystore.allocation.compiled import CallFrame, call, place
from policystore.allocation.inputs import Plan, Seen, counts
from policystore.allocation.looks import crosses, statistic
from policystore.allocation.random_streams import normal, seed_stream, uniform
from policystore.designs.interim import stops
from policystore.evaluation.finished_trials import Conduct, Course

_STRETCHES = 2048


class SimulationSettings(NamedTuple):
    """Where outcomes come from, besides the frame's means and s.d.s. Higher is better."""

    patients: int
    drift: float  # the change in every mean from one patient to the next
    delay: int  # the fixed part
    wait_scale: float  # the geometric part is an exponential of this mean, rounded down
    waits: np.ndarray  # from `tabulate_waits`, to spare most of the logarithms
    accrual: float  # patients a day, or 0; with `follow_up` it takes the place of those
    follow_up: float
    dropout: np.ndarray  # by arm, or empty
    looks: np.ndarray  # the outcomes that each look waits for, and then -1
    boundaries: np.ndarray  # one for each; for the interim look, its critical z
    futile: np.ndarray  # [look, nA, sA] as from `futile_below`; empty for the interim look
    outcomes: np.ndarray  # empty, or those of a trial being rerun; NaN for none, inf to draw it
    known_at: np.ndarray  # how many patients had been allocated when each of them came
    arms: np.ndarray  # the arm that each of them keeps in every rerun, or -1


class PatientLog(NamedTuple):
    """The trial in hand, by patient. Outcomes still to come wait in a list for each `known_at`."""

    arms: np.ndarray
    outcomes: np.ndarray
    known_at: np.ndarray
    chances: np.ndarray  # [patient, arm], kept only in a batch of one trial
    links: np.ndarray  # the next patient in the same list, and after the patients each list's first
    last: np.ndarray  # where in `links` each list ends
    days: np.ndarray  # of arrival

    @classmethod
    def empty(cls, patients: int, arms: int) -> "PatientLog":
        arm, known_at = np.zeros(patients, np.uint64), np.zeros(patients, np.int64)
        links, last = np.zeros(2 * patients + 2, np.int64), np.zeros(patients + 2, np.uint64)
        outcomes, days = np.zeros((2, patients))
        return cls(arm, outcomes, known_at, np.zeros((patients, arms)), links, last, days)


class Batch(NamedTuple):
    """What is kept of many trials. See `Trials`."""

    patients: np.ndarray
    total: np.ndarray
    stopped: np.ndarray
    squares: np.ndarray
    spare: np.ndarray
    course: Course  # of no trials unless it is wanted
    by_patient: np.ndarray  # [patient, arm]: how many of the trials gave that patient that arm
    conduct: Conduct

    @classmethod
    def empty(cls, trials: int, patients: int, arms: int, course: bool) -> "Batch":
        total, squares, spare = np.zeros((3, arms, trials))
        ordered = Course(*np.zeros((len(Course._fields), arms, trials * course)))
        counted, by_patient = np.zeros((arms, trials), int), np.zeros((patients, arms), int)
        conduct = Conduct(*np.zeros((2, arms, trials)), *np.zeros((4, trials)))
        stopped = np.zeros(trials, bool)
        return cls(counted, total, stopped, squares, spare, ordered, by_patient, conduct)


def run_batch(
    rule: tuple[int, int],
    frame: CallFrame,
    settings: SimulationSettings,
    log: PatientLog,
    batch: Batch,
    seed: int,
    first: int,
) -> int:
    """Run the trials numbered from `first`, each on its own stream. Counts the rule's bad answers.

    `rule` is the addresses of its `allocate` and `start`.
    """
    pointer, faults = place(frame), 0
    for trial in range(len(batch.stopped)):
        seed_stream(frame.random, seed, first + trial)
        _reset(frame.plan, frame.seen, settings, log)
        if settings.accrual:
            _arrive(frame, settings, log)
        if rule[1]:
            call(rule[1], pointer)
        # The calls are alike, but in the first the compiler can drop all that this case rules out.
        if _usual(frame.plan, settings, batch):
            faults += _enrol(rule[0], pointer, frame, settings, log, batch, trial)
        else:
            faults += _enrol(rule[0], pointer, frame, settings, log, batch, trial)
        _finish(frame, settings, log, batch, trial)
    return faults


def _usual(plan: Plan, settings: SimulationSettings, batch: Batch) -> bool:
    two_binary = plan.arms == 2 and plan.normal == 0
    many = len(batch.stopped) != 1 and batch.course.weights.shape[1] == 0
    drawn = len(settings.outcomes) == 0 and len(settings.dropout) == 0 and not settings.accrual
    return two_binary and many and drawn


def _enrol(
    allocate: int,
    pointer: object,
    frame: CallFrame,
    settings: SimulationSettings,
    log: PatientLog,
    batch: Batch,
    trial: int,
) -> bool:
    """Take patients until the trial is full or stopped. Says whether the rule gave a bad answer."""
    plan, seen, delayed = frame.plan, frame.seen, _delayed(settings)
    known, next_block, excess = 0, burn_in_patients(plan), 0.0
    basis, guessed, look, next_look = 0, 0.0, 0, settings.looks[0]
    for patient in range(settings.patients):
        if patient == next_block and (len(settings.outcomes) == 0 or patient < plan.size):
            call(allocate, pointer)
            next_block, basis = next_block + plan.block, known
        elif patient < burn_in_patients(plan):
            burn_in_chances(plan, seen, frame.out)
        draw = uniform(frame.random)
        arm, whole, likeliest = _choose(plan, frame.out, draw)
        if len(settings.outcomes) and settings.arms[patient] >= 0:
            arm = np.uint64(settings.arms[patient])
        excess, guessed = excess + whole - 1, guessed + likeliest
        seen.allocated[arm] += 1
        batch.by_patient[patient, arm] += 1
        outcome = _outcome(frame, settings, patient, arm)
        if len(settings.dropout) and uniform(frame.random) < settings.dropout[arm]:
            batch.conduct.lost[arm, trial] += 1
            batch.conduct.lost_total[arm, trial] += outcome
            outcome = math.nan
        if batch.course.weights.shape[1]:
            _note_course(frame, batch.course, trial, patient, arm, outcome, draw, basis)
        if delayed or len(batch.stopped) == 1:
            _note_patient(frame, settings, log, patient, arm, outcome, len(batch.stopped) == 1)
        due = log.links[np.uint64(settings.patients + patient + 1)] if delayed else patient
        stopped = False
        while due >= 0:
            if delayed:
                arm, outcome = log.arms[due], log.outcomes[due]
            observe(plan, seen, due, arm, outcome)
            known, due = known + 1, log.links[due] if delayed else -1
            if known == next_look and patient + 1 < plan.size and not stopped:
                stopped = _look(seen, settings, look, batch.conduct, trial)
                look, next_look = look + 1, settings.looks[look + 1]
        if stopped:
            batch.stopped[trial] = True
            break
    batch.conduct.guessed[trial] = guessed
    return not abs(excess) < 1e-6


def _look(
    seen: Seen, settings: SimulationSettings, look: int, conduct: Conduct, trial: int
) -> bool:
    """Whether it stops the trial."""
    s_a, f_a, s_b, f_b = counts(seen)
    if len(settings.futile) == 0:
        return stops(s_a, f_a, s_b, f_b, settings.boundaries[look])
    z = statistic(s_a, f_a, s_b, f_b)
    if crosses(z, settings.boundaries[look]):
        conduct.crossed_at[trial], conduct.crossed_by[trial] = settings.looks[look], abs(z)
        return True
    return s_b < settings.futile[look, s_a + f_a, s_a]


def _delayed(settings: SimulationSettings) -> bool:
    waits = settings.delay > 0 or settings.wait_scale > 0 or settings.follow_up > 0
    return waits or len(settings.outcomes) > 0 or len(settings.dropout) > 0


def _arrive(frame: CallFrame, settings: SimulationSettings, log: PatientLog) -> None:
    """Poisson arrivals, and how many patients will have come when each outcome is due."""
    day, come = 0.0, 0
    for patient in range(settings.patients):
        day -= math.log(1 - uniform(frame.random)) / settings.accrual
        log.days[patient] = day
    for patient in range(settings.patients):
        come = max(come, patient + 1)
        while come < settings.patients and log.days[come] < log.days[patient] + settings.follow_up:
            come += 1
        log.known_at[patient] = come


def _reset(plan: Plan, seen: Seen, settings: SimulationSettings, log: PatientLog) -> None:
    for arm in range(plan.arms):
        seen.allocated[arm] = seen.observed[arm] = seen.burn_in_observed[arm] = 0
        seen.total[arm] = seen.squares[arm] = seen.burn_in_total[arm] = 0.0
    for when in range(len(log.last) if _delayed(settings) else 0):
        log.last[when] = settings.patients + when
        log.links[np.uint64(settings.patients + when)] = -1


def _choose(plan: Plan, chances: np.ndarray, draw: float) -> tuple[Any, float, float]:
    """The arm whose stretch of [0, 1) holds the draw, the sum of the chances, and the largest.

    Indices in the inner loop are unsigned, which spares numba its test for negative ones.
    """
    arm, reach = np.uint64((draw >= chances[0]) & (chances[1] > 0)), chances[0] + chances[1]
    likeliest = max(chances[0], chances[1])
    for each in range(2, plan.arms):
        if draw >= reach and chances[each] > 0:
            arm = np.uint64(each)
        reach, likeliest = reach + chances[each], max(likeliest, chances[each])
    return arm, reach, likeliest


def _outcome(frame: CallFrame, settings: SimulationSettings, patient: int, arm: int) -> float:
    if len(settings.outcomes) and settings.outcomes[patient] != math.inf:
        return settings.outcomes[patient]
    if frame.plan.normal:
        return frame.means[arm] + settings.drift * patient + frame.sds[arm] * normal(frame.random)
    return float(int(uniform(frame.random) - settings.drift * patient < frame.means[arm]))


def _note_patient(
    frame: CallFrame,
    settings: SimulationSettings,
    log: PatientLog,
    patient: int,
    arm: int,
    outcome: float,
    chances: bool,
) -> None:
    """Log the patient, and add the outcome to the list of those that come at the same time."""
    when = settings.known_at[patient] if len(settings.outcomes) else patient + 1 + settings.delay
    if settings.wait_scale > 0:
        when += _wait(settings, uniform(frame.random))
    if settings.accrual:
        when = log.known_at[patient]
    if len(settings.dropout) and math.isnan(outcome):
        when = settings.patients + 1
    log.arms[patient], log.outcomes[patient], log.known_at[patient] = arm, outcome, when
    for each in range(frame.plan.arms if chances else 0):
        log.chances[patient, each] = frame.out[each]
    time = np.uint64(min(when, settings.patients + 1))
    log.links[log.last[time]] = patient
    log.links[patient], log.last[time] = -1, patient


def _wait(settings: SimulationSettings, draw: float) -> int:
    wait = settings.waits[np.uint64(int(draw * len(settings.waits)))]
    return wait if wait >= 0 else int(-settings.wait_scale * math.log(1 - draw))


def tabulate_waits(wait_scale: float) -> np.ndarray:
    """The wait for each of many equal stretches of draws, or -1 where it changes within one."""
    edges = (-wait_scale * np.log(1 - np.arange(_STRETCHES) / _STRETCHES)).astype(np.int64)
    return np.append(np.where(edges[:-1] == edges[1:], edges[:-1], -1), -1)


def _note_course(
    frame: CallFrame,
    course: Course,
    trial: int,
    patient: int,
    arm: int,
    outcome: float,
    draw: float,
    known: int,
) -> None:
    plan = frame.plan
    if math.isnan(outcome):
        return
    burning_in = patient < burn_in_patients(plan)
    weight = plan.arms if burning_in else 1 / frame.out[arm]
    if course.weights[arm, trial] == 0:
        course.first_outcome[arm, trial] = outcome
    course.weights[arm, trial] += weight
    course.weighted_total[arm, trial] += weight * outcome
    # These draws give the same arm whichever arm is favoured.
    if burning_in or draw < regardless(plan, known, 0) or draw >= 1 - regardless(plan, known, 1):
        course.fixed_patients[arm, trial] += 1
        course.fixed_total[arm, trial] += outcome


def _finish(
    frame: CallFrame, settings: SimulationSettings, log: PatientLog, batch: Batch, trial: int
) -> None:
    """The final analysis waits for the outcome of every patient who was allocated."""
    plan, seen = frame.plan, frame.seen
    allocated = sum(seen.allocated)
    if settings.accrual:
        batch.conduct.days[trial] = log.days[allocated - 1] + settings.follow_up
    for patient in range(allocated if sum(seen.observed) < allocated else 0):
        if log.known_at[patient] > allocated and not math.isnan(log.outcomes[patient]):
            observe(plan, seen, patient, log.arms[patient], log.outcomes[patient])
    for arm in range(plan.arms):
        batch.patients[arm, trial] = seen.observed[arm]
        batch.total[arm, trial] = seen.total[arm]
        batch.squares[arm, trial] = seen.squares[arm]
        if plan.normal and seen.observed[arm] == 0:
            batch.spare[arm, trial] = frame.means[arm] + frame.sds[arm] * normal(frame.random)
