"""Simulated trials, a batch at a time on all cores.

A trial's random numbers depend only on the seed and its number, and batches come in order and in
sizes that depend only on the request. So no result depends on the number of threads.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from policystore.allocation import Observation, Rule
from policystore.allocation.compiled import CompiledRule, compile_rule
from policystore.allocation.looks import futile_below
from policystore.compiler import in_order, kernel
from policystore.designs import Design
from policystore.designs.interim import critical_z
from policystore.errors import InputError, PolicyStoreError
from policystore.evaluation.exact.forward_pass import boundaries_of
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.options import Simulation
from policystore.evaluation.scenarios import Scenario, read_scenarios
from policystore.evaluation.simulation.trial_loop import (
    Batch,
    PatientLog,
    SimulationSettings,
    run_batch,
    tabulate_waits,
)

_PATIENTS_A_BATCH = 1_200_000
_MOST_TRIALS_A_BATCH = 16_384


@dataclass(frozen=True)
class Run:
    """A rule in a world: everything but the numbers of the trials."""

    rule: Rule
    compiled: CompiledRule
    scenario: Scenario | None  # None when the outcomes are fixed beforehand
    settings: SimulationSettings
    seed: int

    @classmethod
    def of(cls, rule: Rule, scenario: Scenario, simulation: Simulation) -> "Run":
        """`simulation` has been checked and seeded."""
        delay, size = simulation.wait, rule.design.size
        drift = rule.design.sign * simulation.drift / max(size - 1, 1)
        (accrual, follow_up), dropout = simulation.calendar, np.array(simulation.losses, float)
        settings = _plain_settings(rule, size)._replace(
            drift=drift, accrual=accrual, follow_up=follow_up, dropout=dropout
        )
        if delay.kind == "fixed":
            settings = settings._replace(delay=int(delay.patients))
        else:
            scale = 1 / math.log1p(1 / delay.patients)
            settings = settings._replace(wait_scale=scale, waits=tabulate_waits(scale))
        return cls(rule, compile_rule(rule), scenario, settings, simulation.seed or 0)

    def batches(self, reps: int, first: int = 0, times: int = 1) -> Iterator[range]:
        """The trials' numbers, cut into batches. Each trial will be run so many `times`."""
        # A rule that needs scratch space is far slower, so threads need smaller pieces of it.
        patients = _PATIENTS_A_BATCH // (32 if self.rule.traits.work else 1) // times
        step = max(min(patients // self.settings.patients, -(-reps // 4), _MOST_TRIALS_A_BATCH), 1)
        return (range(at, min(at + step, first + reps)) for at in range(first, first + reps, step))

    def batch(
        self, numbers: range, course: bool = False
    ) -> tuple[FinishedTrials, np.ndarray, PatientLog]:
        """The trials, how many gave each patient each arm, and the log of the last of them."""
        design, frame = self.rule.design, self.compiled.frame()
        normal = design.outcome == "normal"
        if self.scenario is not None:
            frame.means[:] = design.oriented(np.array(self.scenario.means))
            frame.sds[:] = self.scenario.sds or 0
        log = PatientLog.empty(self.settings.patients, design.arms)
        batch = Batch.empty(len(numbers), self.settings.patients, design.arms, course)
        addresses = self.compiled.allocate, self.compiled.start
        if kernel(run_batch)(addresses, frame, self.settings, log, batch, self.seed, numbers.start):
            raise PolicyStoreError(
                f"{design} gave chances that do not add up to 1; "
                "check the scale of the outcomes against the design's priors"
            )
        if design.lower_is_better:
            _as_measured(design, batch, log)
        spare = batch.spare if normal and self.scenario is not None else None
        trials = FinishedTrials(*batch[:3], batch.squares if normal else None, spare)
        trials = trials._replace(course=batch.course if course else None, conduct=batch.conduct)
        return trials, batch.by_patient, log

    def trials(self, reps: int, course: bool) -> Iterator[FinishedTrials]:
        return in_order(lambda numbers: self.batch(numbers, course)[0], self.batches(reps))


def _as_measured(design: Design, batch: Batch, log: PatientLog) -> None:
    course = batch.course
    sums: list[tuple[np.ndarray, float | np.ndarray]] = [
        *((batch.total, batch.patients), (batch.spare, 1), (log.outcomes, 1)),
        (batch.conduct.lost_total, batch.conduct.lost),
        (course.weighted_total, course.weights),
        (course.first_outcome, course.weights > 0),
        (course.fixed_total, course.fixed_patients),
    ]
    for total, count in sums:
        total[:] = design.oriented(total, count)


def _plain_settings(rule: Rule, patients: int) -> SimulationSettings:
    design = rule.design
    steps, none, nothing = design.look_steps, np.zeros(0, np.int64), np.zeros(0)
    boundaries, futile = [critical_z(design.interim or 0.5)], np.zeros((0, 0, 0), np.int16)
    if design.looks:
        boundaries = list(boundaries_of(rule))
        futile = np.zeros((len(steps), steps[-1] + 1, steps[-1] + 1), np.int16)
        for own, step in zip(futile, steps, strict=True):
            own[: step + 1, : step + 1] = futile_below(
                rule.plan.priors, step, design.looks.futility
            )
    looks = np.array([*steps, -1]), np.array(boundaries), futile
    return SimulationSettings(
        patients, 0.0, 0, 0.0, none, 0.0, 0.0, nothing, *looks, nothing, none, none
    )


def simulate_trials(
    rule: Rule, scenario: Scenario, simulation: Simulation, course: bool = False
) -> Iterator[FinishedTrials]:
    """The simulated trials themselves, in batches. `course` adds what IPW and the like need."""
    simulation = simulation.checked(rule.design).seeded()
    (scenario,) = read_scenarios(rule.design, [scenario])
    return Run.of(rule, scenario, simulation).trials(simulation.reps, course)


def rerun_trials(
    rule: Rule,
    patients: Sequence[Observation],
    simulation: Simulation,
    scenario: Scenario | None = None,
    course: bool = False,
) -> Iterator[FinishedTrials]:
    """Allocate these patients afresh many times, keeping when each outcome came, if it did.

    With no scenario each patient keeps the outcome too, whatever the arm: a re-randomisation. With
    one, outcomes are drawn from it: a bootstrap. Looks apply, and may stop a rerun. Those who were
    allocated outside, or past the design's size, keep their arms.
    """
    design = rule.design
    if not patients:
        raise InputError(f"a rerun of {design} needs at least one patient")
    if scenario is None and rule.simulation_only:
        raise InputError(f"{design.name} needs the true means, so it cannot be re-randomised")
    simulation = simulation.checked(design).seeded()
    settings = _repeating(rule, patients)
    kept = [each.outside or at >= design.size for at, each in enumerate(patients)]
    settings.arms[np.logical_not(kept)] = -1
    if scenario is not None:
        (scenario,) = read_scenarios(design, [scenario])
        settings.outcomes[~np.isnan(settings.outcomes)] = np.inf
    run = Run(rule, compile_rule(rule), scenario, settings, simulation.seed or 0)
    return run.trials(simulation.reps, course)


def continue_trials(
    rule: Rule,
    patients: Sequence[Observation],
    awaited: Sequence[bool],
    looks_held: int,
    scenarios: Sequence[Scenario],
) -> Iterator[FinishedTrials]:
    """For each scenario, one trial that begins as these patients did and goes on to its end.

    The outcomes that are `awaited` come before the next patient, and later ones at once.
    """
    count = len(patients)
    coming = [Observation(0, 0)] * (rule.design.size - count)
    pending = (
        Observation(p.arm, 0, count) if a else p for p, a in zip(patients, awaited, strict=True)
    )
    settings = _repeating(rule, [*pending, *coming])
    settings.arms[count:] = -1
    settings.outcomes[[*awaited, *[True] * len(coming)]] = np.inf
    later = {
        name: getattr(settings, name)[looks_held:] for name in ("looks", "boundaries", "futile")
    }
    run = Run(rule, compile_rule(rule), None, settings._replace(**later), 1)
    for number, scenario in enumerate(scenarios):
        yield replace(run, scenario=scenario).batch(range(number, number + 1))[0]


def _repeating(rule: Rule, patients: Sequence[Observation]) -> SimulationSettings:
    """A world in which these patients have the same arms, outcomes and timing."""
    known_at = np.full(len(patients), len(patients) + 1)
    outcomes = np.full(len(patients), np.nan)
    for when, _, at in rule.arrivals(patients):
        known_at[at], outcomes[at] = when, rule.design.oriented(float(patients[at].outcome or 0))
    arms = np.array([each.arm for each in patients])
    return _plain_settings(rule, len(patients))._replace(
        outcomes=outcomes, known_at=known_at, arms=arms
    )


def trial_histories(
    rule: Rule, scenario: Scenario, simulation: Simulation
) -> Iterator[list[tuple[Observation, tuple[float, ...]]]]:
    """Each simulated trial's patients, with the chances that they had of each arm.

    These are the trials that a simulation with the same seed averages over.
    """
    simulation = simulation.checked(rule.design).seeded()
    run = Run.of(rule, scenario, simulation)
    for number in range(simulation.reps):
        _, allocations, log = run.batch(range(number, number + 1))
        columns = (log.arms, log.outcomes, log.known_at, log.chances)
        rows = zip(*(column[: allocations.sum()].tolist() for column in columns), strict=True)
        yield [
            (
                Observation(arm) if math.isnan(outcome) else Observation(arm, outcome, when),
                tuple(chances),
            )
            for arm, outcome, when, chances in rows
        ]
