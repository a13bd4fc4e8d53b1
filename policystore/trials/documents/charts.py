"""Line charts, such as of a trial's course. Their legends hold users' text, so are left to HTML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from policystore.trials.state import TrialState

# Lines differ in dash as well as colour, for print and for colour-blind readers.
STYLES = (
    *(("#0072b2", "1 0"), ("#d55e00", "6 2"), ("#009e73", "2 2"), ("#cc79a7", "8 2 2 2")),
    *(("#000", "12 3"), ("#e69f00", "4 4"), ("#56b4e9", "8 2 2 2 2 2"), ("#777", "1 3")),
)

_PROPERTY = re.compile(r"([\w-]+): ([^;]+);?")

Point = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Chart:
    title: str
    names: Sequence[str]
    series: Sequence[Sequence[Point]]
    x_label: str = "Patient number"
    last: int | None = None  # if x is a count up to this, each point is a step; otherwise a dot
    y_range: tuple[float, float] | None = None
    marks: Sequence[Point] = ()
    styles = STYLES

    def svg(self) -> str:
        from policystore import drawing

        with drawing.house_style():
            figure = drawing.Figure(figsize=(2.9, 1.8), layout="constrained")
            axes = figure.add_subplot(xlabel=self.x_label)
            for points, (colour, dashes) in zip(self.series, STYLES, strict=False):
                if self.last:
                    points = [(x - before, y) for x, y in points for before in (1, 0)]
                (line,) = axes.plot([x for x, _ in points], [y for _, y in points], color=colour)
                line.set(dashes=[float(each) / 2 for each in dashes.split()], clip_on=False)
                line.set_marker("" if self.last else ".")
            for x, y in self.marks:
                axes.plot(x, y, "k_", markersize=9, markeredgewidth=2, clip_on=False)
            axes.set_xlim((0, self.last) if self.last else None)
            axes.set_ylim(self.y_range)
            axes.locator_params(nbins=5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=3)
            svg = drawing.inline(
                drawing.Plot(re.sub(r"\W", "", self.title), self.title, "", figure)
            )
        # The service's pages allow no inline style, so each property becomes an attribute.
        svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)
        svg = re.sub(r'style="(.*?)"', lambda found: _PROPERTY.sub(r'\1="\2"', found[1]), svg)
        return re.sub(r'width="\S+" height="\S+"', 'font-size="8.5"', svg, count=1)


def course_charts(trial: TrialState) -> list[Chart]:
    """The chances, the patients and the mean outcome of each arm, in order of allocation."""
    if not trial.patients:
        return []
    courses = (_course(trial, arm) for arm in range(len(trial.arms)))
    chances, counts, means = zip(*courses, strict=True)
    chart = partial(Chart, names=trial.arms, last=len(trial.patients))
    charts = [
        chart(title="Chance of each arm", series=chances, y_range=(0, 1)),
        chart(title="Patients on each arm", series=counts),
    ]
    if any(means) and trial.design.outcome == "normal":
        charts.append(chart(title="Mean outcome so far", series=means))
    elif any(means):
        rate = "Event rate" if trial.design.harm else "Success rate"
        charts.append(chart(title=f"{rate} so far", series=means, y_range=(0, 1)))
    return charts


def _course(trial: TrialState, arm: int) -> tuple[list[Point], list[Point], list[Point]]:
    chances: list[Point] = []
    counts: list[Point] = []
    means: list[Point] = []
    count, observed, total = 0, 0, 0.0
    for patient in trial.patients:
        own = patient.arm == trial.arms[arm]
        count += own
        if own and patient.in_use is not None:
            observed, total = observed + 1, total + patient.in_use
        if patient.chances:
            chances.append((patient.sequence, patient.chances.probabilities[arm]))
        counts.append((patient.sequence, count))
        if observed:
            means.append((patient.sequence, total / observed))
    return chances, counts, means
