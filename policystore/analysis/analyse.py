"""The whole analysis of one trial."""

import math
from collections.abc import Iterator, Sequence

from policystore.analysis.bootstrap import bootstrap_intervals, fitted
from policystore.analysis.conventional import conventional
from policystore.analysis.estimates import estimates, weights_apply
from policystore.analysis.findings import Arm, Findings, Interval, Test
from policystore.analysis.history import History
from policystore.analysis.posterior import credible_differences, posteriors
from policystore.analysis.randomisation import design_tests
from policystore.designs import Design
from policystore.designs.scale import off_scale
from policystore.errors import InputError, warn
from policystore.evaluation.options import Analysis, Simulation, whole_number
from policystore.progress import Progress, silent

MOST_RESAMPLES = 1_000_000


def check_reruns(design: Design, alpha: float, reps: int, seed: int) -> tuple[float, Simulation]:
    alpha = Analysis(alpha=alpha).checked(design).alpha
    reps = whole_number(reps, "reps", 1, MOST_RESAMPLES)
    if (reps + 1) * alpha < 2:
        raise InputError(
            f"{reps:,} reruns cannot reach the tails of an interval at alpha {alpha:g}; "
            f"give --reps {2 / alpha:.0f} or more, or raise alpha"
        )
    return alpha, Simulation(reps, seed).checked(design).seeded()


def analyse(
    history: History, alpha: float, simulation: Simulation, progress: Progress = silent
) -> Findings:
    """`simulation` is checked and seeded. Flagged data get nothing that rests on the design."""
    if all(patient.outcome is None for patient in history.patients):
        raise InputError("no patient has an outcome yet, so there is nothing to analyse; add some")
    arms = [_arm(history, arm) for arm in range(history.design.arms)]
    astray = list(_on_scale(history, arms))
    tests, intervals = [], [] if astray else list(credible_differences(history, alpha))
    if not history.flags:
        tests = design_tests(history, simulation, progress)
        intervals += bootstrap_intervals(history, alpha, simulation, progress)
    usual = list(conventional(history, alpha))
    for flag in history.flags[:1]:
        problem = f"patient {flag.patient} {flag.problem}"
        warn(f"{history.design} could not have produced these data: {problem}")
    if history.surprise is not None:
        warn(f"{history.design} is very unlikely to have made these allocations; see the notes")
    return Findings(
        design=str(history.design),
        p_value=tests[0].p_value if tests else None,
        flags=history.flags,
        notes=[
            *history.notes,
            *_on_conduct(history),
            *_on_test(history, tests),
            *_on_outcomes(history),
            *astray,
        ],
        arms=arms,
        stopped_early=history.stopped,
        tests=tests + [each for each in usual if isinstance(each, Test)],
        posterior=[] if astray else posteriors(history, alpha),
        estimates=estimates(history),
        intervals=intervals + [each for each in usual if isinstance(each, Interval)],
        alpha=alpha,
        reps=simulation.reps,
        seed=simulation.seed or 0,
    )


def _arm(history: History, arm: int) -> Arm:
    trial, binary = history.trial, history.design.outcome == "binary"
    observed, total = int(trial.patients[arm, 0]), float(trial.total[arm, 0])
    sd = None
    if not binary and observed > 1 and trial.squares is not None:
        sd = math.sqrt(trial.squares[arm, 0] / (observed - 1))
    return Arm(
        name=history.arms[arm],
        allocated=sum(patient.arm == arm for patient in history.patients),
        observed=observed,
        successes=int(total) if binary else None,
        mean=total / observed if observed else None,
        sd=sd,
    )


def _on_scale(history: History, arms: list[Arm]) -> Iterator[str]:
    for arm, mean, prior in off_scale(history.design, [each.mean for each in arms])[:1]:
        yield (
            f"Outcomes on {history.arms[arm]} average {mean:.4g}, far from the design's prior mean "
            f"of {prior:g}. That prior would swamp them, so the posterior is withheld."
        )


def _on_conduct(history: History) -> Iterator[str]:
    design, count = history.design, len(history.patients)
    if history.flags:
        yield (
            "The design could not have produced these data, so the test under the design, the "
            "bootstrap and the weighted estimates are withheld. Check the design, the order of the "
            "rows, which arm is the control, and when each outcome became known."
        )
        return
    if (power := history.surprise) is not None:
        yield (
            f"These allocations are 10^{power:.0f} times likelier under equal randomisation than "
            "under this design, which all that is called valid here assumes. Check the design, the "
            "order of the rows, which arm is the control, and when each outcome became known."
        )
    if history.stopped:
        yield (
            f"The interim look stopped the trial after {count} of {design.size} patients. The test "
            f"and the bootstrap allow for that; the estimates tend to flatter {history.arms[1]}."
        )
    elif count < design.size:
        yield (
            f"Only {count} of the design's {design.size} patients were allocated. The test holds "
            "if the time of this analysis was not chosen by looking at the results."
        )
    if (revised := history.first_revised) is not None:
        yield (
            f"From patient {history.identifiers[revised]} on, some allocations rested on outcomes "
            "that were later corrected or voided. Reruns use the outcomes as they now stand, so "
            "the test is approximate."
        )
    if history.chances is None:
        yield (
            f"{design.name} draws paths at random, so the chances that these patients had are not "
            "known: allocations after the burn-in are not checked, and there is no IPW estimate."
        )
    elif not weights_apply(history):
        yield "Some patients had no chance of one of the arms, so there is no IPW estimate."


def _on_test(history: History, tests: Sequence[Test]) -> Iterator[str]:
    design = history.design
    if tests and design.interim is not None and not history.stopped:
        yield (
            "The interim look spends part of the level: the re-randomisation p includes the chance "
            "that it would have stopped the trial."
        )
    certain = history.rule.traits.ranks_arms and design.single_p == 1
    if certain and tests and tests[0].name != "exact":
        yield (
            "With p = 1 the reruns differ only in how ties and any burn-in fall, so the "
            "re-randomisation test may have little power."
        )


def _on_outcomes(history: History) -> Iterator[str]:
    design, trial = history.design, history.trial
    if missing := sum(patient.outcome is None for patient in history.patients):
        yield (
            f"{missing} of {len(history.patients)} patients {'has' if missing == 1 else 'have'} no "
            "outcome. They keep their place in reruns and are left out of the estimates, which "
            "assumes that being missing depends on neither the arm nor the outcome."
        )
    for name, observed in zip(history.arms, trial.patients[:, 0], strict=True):
        if not observed:
            yield (
                f"{name} has no outcomes: it has no estimate, Fisher or Wald test or bootstrap "
                "interval, and its posterior is its prior."
            )
        elif observed == 1 and design.outcome == "normal" and design.sigma is None:
            yield f"{name} has one outcome, so its variance is unknown and its z is taken as 0."
    if fitted(design, trial) is None:
        yield "There is no bootstrap: it needs a mean for every arm, and outcomes that vary."
    if history.all_alike:
        yield "Every outcome is the same, so the trial gives no evidence that the arms differ."
