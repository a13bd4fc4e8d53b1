"""How designs are told apart in a figure.

They differ in colour (from the palette of Okabe and Ito), in marker and in dashes, so that they
can be told apart by a colour-blind reader and on a grey print.
"""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from policystore.reports.figure_data import Curve, DesignEvidence
from policystore.reports.scope import is_yardstick

_LINE = 104  # characters
_LOOKS = (
    ("#0072B2", "o", "-"),
    ("#D55E00", "s", (0, (5, 1.5))),
    ("#009E73", "^", (0, (5, 1.5, 1, 1.5))),
    ("#CC79A7", "D", (0, (1.2, 1.2))),
    ("#E69F00", "v", (0, (9, 2))),
    ("#56B4E9", "P", (0, (3, 1, 1, 1, 1, 1))),
    ("#332288", "*", (0, (2.5, 2.5))),
    ("#882255", "<", (0, (7, 1.5, 3, 1.5))),
)
_YARDSTICK = ("#222222", "x", "-")


def looks(evidence: Sequence[DesignEvidence]) -> list[dict[str, Any]]:
    """Each design's line. The first fixed design is the yardstick, in thin black."""
    fixed = next((each for each in evidence if is_yardstick(each.design)), None)
    spare = iter(_LOOKS)
    return [
        dict(zip(("color", "marker", "linestyle"), look, strict=True))
        | {"linewidth": 0.8 if each is fixed else 1.3}
        for each in evidence
        for look in [_YARDSTICK if each is fixed else next(spare)]
    ]


def arm_look(arm: int) -> dict[str, Any]:
    """For a figure in which the lines are arms."""
    colour, _, dashes = _LOOKS[arm]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.0}


def add_legend(
    figure: Figure,
    evidence: Sequence[DesignEvidence],
    shown: Callable[[DesignEvidence], bool] = bool,
) -> None:
    pairs = [pair for pair in zip(evidence, looks(evidence), strict=True) if shown(pair[0])]
    handles = [Line2D([], [], **look) for _, look in pairs]
    labels = [each.label for each, _ in pairs]
    widths = [len(label) + 9 for label in labels]  # in characters, with the line and the gap
    columns = len(labels) if sum(widths) <= _LINE else _LINE // max(widths)
    rows = -(-len(labels) // columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=-(-len(labels) // rows), handlelength=3.2
    )


def draw_curves(
    axes: Axes, evidence: Sequence[DesignEvidence], curve_of: Callable[[DesignEvidence], Curve]
) -> None:
    """A line for each design, in a band of two standard errors if it was simulated."""
    for place, (each, look) in enumerate(zip(evidence, looks(evidence), strict=True)):
        x, y, error = curve_of(each)
        every = max(len(x) // 9, 1)  # staggered, so that lines that coincide both show
        axes.plot(x, y, markevery=(place * every // len(evidence), every), **look)
        if error.any():
            axes.fill_between(
                x, y - 2 * error, y + 2 * error, color=look["color"], alpha=0.14, lw=0
            )
