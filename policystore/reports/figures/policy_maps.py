"""Each design's policy: the next patient's chance of an arm, by what has been observed."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from policystore.reports import labels
from policystore.reports.figure_data import Evidence, Map
from policystore.reports.figures.style import GUIDE, PERCENT, Plot, panels
from policystore.reports.scope import Scope

_MAP_ROWS = 4  # designs to a figure, so that one fits a page


def maps(scope: Scope, evidence: Sequence[Evidence]) -> Iterator[Plot]:
    mapped = [each for each in evidence if each.maps]
    splits = {"even": "with the patients split evenly", "uneven": "with the control left behind"}
    caption = (
        f"The next patient's chance of {scope.letter}, given what has been observed. Above each "
        "panel are the patients so far, and how many of them each of the two arms has had. On "
        "the dotted line they have done equally well. Any burn-in and looks are set aside."
    )
    if scope.first.arms > 2 or not scope.binary:
        caption += " All else that has been observed is as in the main scenario."
    for split, (name, words) in enumerate(splits.items()):
        for first in range(0, len(mapped), _MAP_ROWS):
            more = ("-continued", ", continued") if first else ("", "")
            figure = _map_figure(scope, mapped[first : first + _MAP_ROWS], split)
            yield Plot(f"policy-{name}{more[0]}", f"The policy, {words}{more[1]}", caption, figure)


def _map_figure(scope: Scope, evidence: Sequence[Evidence], split: int) -> Figure:
    height = 0.5 + 1.6 * len(evidence)
    figure, grid = panels(len(evidence), len(scope.steps), height, sharex=True, sharey=True)
    for row, each in zip(grid, evidence, strict=True):
        for axes, step, drawn in zip(row, scope.steps, each.maps[split], strict=True):
            image = _draw_map(axes, drawn)
            if each is evidence[0]:
                sizes = "A {}, {letter} {}".format(*drawn.patients, letter=scope.letter)
                axes.set_title(f"After {step}: {sizes}", loc="center")
        row[0].set_ylabel(each.label, fontweight="bold", fontsize=min(8.5, 170 / len(each.label)))
    figure.supxlabel(f"Observed {labels.truth(scope)} of A", fontsize=8.5)
    figure.supylabel(f"Observed {labels.truth(scope)} of {scope.letter}", fontsize=8.5)
    label = f"Chance of {scope.letter}"
    figure.colorbar(image, ax=grid, label=label, format=PERCENT, aspect=12 * len(evidence))
    return figure


def _draw_map(axes: Axes, drawn: Map) -> AxesImage:
    def edges(centres: np.ndarray) -> tuple[float, float]:
        half = (centres[-1] - centres[0]) / (len(centres) - 1) / 2
        return centres[0] - half, centres[-1] + half

    span = (drawn.control[0], drawn.control[-1])
    image = axes.imshow(
        drawn.chances,
        extent=(*edges(drawn.control), *edges(drawn.varied)),
        origin="lower",
        aspect="auto",
        interpolation="none",
        cmap="cividis",
        vmin=0,
        vmax=1,
    )
    axes.plot(span, span, **GUIDE)[0].set_color("white")
    axes.set(xlim=span, ylim=span)
    axes.locator_params(nbins=3, steps=[1, 2, 5, 10])
    axes.grid(False)
    return image
