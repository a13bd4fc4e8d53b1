"""The committee's closed report: the open one, and the results by arm."""

from dataclasses import replace

import numpy as np

from policystore.allocation.looks import look_table
from policystore.analysis import drift, forecast
from policystore.analysis.history import History
from policystore.designs.interim import critical_z
from policystore.evaluation.finished_trials import FinishedTrials
from policystore.evaluation.measures import z_values
from policystore.evaluation.significance import look_statistic
from policystore.trials.analysis import so_far
from policystore.trials.documents.charts import STYLES, Chart, Point, chart, course_charts, ticks
from policystore.trials.documents.open_report import open_part
from policystore.trials.documents.printing import document
from policystore.trials.protocol import outcome_words
from policystore.trials.state import TrialState
from policystore.trials.status import arm_table, describe


def closed_report(ledger: TrialState, history: History) -> str:
    status = describe(ledger)
    outlook = None if ledger.ended else forecast.outlook(history.rule, so_far(ledger))
    (header, rows), words = arm_table(status), outcome_words(ledger.protocol, ledger.design)
    if words:
        header = [*header[:2], words[1], words[0], f"share {words[1]}"]
        rows = [[*row, _share(*status.state[2 * at : 2 * at + 2])] for at, row in enumerate(rows)]
    halves = [
        ["-" if each is None else f"{each:.3g}" for each in arm] for arm in drift.halves(history)
    ]
    return document(
        "closed",
        ledger,
        **open_part(ledger, len(STYLES)),
        status=status,
        by_arm=(
            [*header, "first half", "second half"],
            [a + b for a, b in zip(rows, halves, strict=True)],
        ),
        looks=look_table(status.looks),
        charts=[*course_charts(ledger)[:1], *_statistic(ledger, history, outlook)],
        outlook=outlook,
        drift=drift.trend(history),
    )


def _share(ones: float, zeros: float) -> str:
    return f"{ones / (ones + zeros):.3f}" if ones + zeros else "-"


def _statistic(
    ledger: TrialState, history: History, outlook: forecast.Forecast | None
) -> list[Chart]:
    """Each later arm against the control, after each outcome, as the design's looks measure it."""
    design, order = history.design, history.rule.arrivals(history.patients)
    if not order:
        return []
    arms, outcomes = np.array([history.patients[at][:2] for *_, at in order]).T
    own = arms == np.arange(design.arms)[:, np.newaxis]
    counts, total = own.cumsum(axis=1), (own * outcomes).cumsum(axis=1)
    centred = own * (outcomes - outcomes.mean())
    squares = (centred**2).cumsum(axis=1) - centred.cumsum(axis=1) ** 2 / np.maximum(counts, 1)
    trials = FinishedTrials(counts, total, np.zeros(len(order), bool), np.maximum(squares, 0))
    z = z_values(design, trials, "pooled" if design.interim else "z")
    if design.two_binary_arms and not design.interim:
        z = (look_statistic(trials) * forecast.lead(design, trials))[np.newaxis]
    marks = _boundaries(ledger, outlook)
    reach = max(3, *(abs(y) for _, y in marks), min(float(abs(z).max()), 10))
    series = [[], *(list(enumerate(each.clip(-reach, reach).tolist(), 1)) for each in z)]
    title = "The statistic z"
    made = chart(
        title,
        history.arms,
        series,
        max(design.size, len(order)),
        ticks(-reach, reach),
        "Outcomes known",
        marks,
    )
    return [replace(made, names=[])]


def _boundaries(ledger: TrialState, outlook: forecast.Forecast | None) -> list[Point]:
    design = ledger.design
    if design.interim:
        return [(design.interim_step or 0, critical_z(design.interim))]
    planned = [
        (each["outcomes"], each["boundary"]) for each in ledger.created.details.get("looks", ())
    ]
    final = [(design.size, outlook.critical)] if outlook else []
    return [(at, side * z) for at, z in planned or final if z is not None for side in (1, -1)]
