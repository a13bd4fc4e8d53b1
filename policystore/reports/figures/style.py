"""How every figure looks, and how it becomes SVG or PNG.

Designs differ in colour (from the palette of Okabe and Ito), in marker and in dashes, so that they
can be told apart by a colour-blind reader and on a grey print.
"""

import io
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from policystore.reports.figure_data import Curve, Evidence
from policystore.reports.scope import is_yardstick

MAKER = "policystore report"
"""Written near the start of each page and figure, so that a later report may replace them."""

PERCENT = FuncFormatter(lambda share, _: f"{100 * share:g}%")
WIDTH = 7.0  # inches: the text of an A4 or Letter page
GUIDE: dict[str, Any] = {
    "color": "#666666",
    "linewidth": 0.7,
    "linestyle": (0, (2, 2)),
    "zorder": 1,
}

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
_SETTINGS = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.wspace": 0.05,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.8,
    "svg.fonttype": "none",
    "svg.hashsalt": MAKER,
}
_settings_lock = threading.Lock()  # matplotlib's are global


@dataclass(frozen=True)
class Plot:
    """A figure with the words that go round it. `name` is that of its file."""

    name: str
    title: str
    caption: str
    figure: Figure


@contextmanager
def house_style() -> Iterator[None]:
    """Figures must be both drawn and saved inside this."""
    with _settings_lock, matplotlib.style.context(["default", _SETTINGS]):
        yield


def looks(evidence: Sequence[Evidence]) -> list[dict[str, Any]]:
    """Each design's line. The first fixed design is the yardstick, in thin black."""
    fixed = next((each for each in evidence if is_yardstick(each.design)), None)
    spare = iter(_LOOKS)
    return [
        dict(zip(("color", "marker", "linestyle"), look, strict=True))
        | {"linewidth": 0.8 if each is fixed else 1.3}
        for each in evidence
        for look in [_YARDSTICK if each is fixed else next(spare)]
    ]


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure of the page's width, and its axes by [row, column]."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def add_legend(
    figure: Figure, evidence: Sequence[Evidence], shown: Callable[[Evidence], bool] = bool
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
    axes: Axes, evidence: Sequence[Evidence], curve_of: Callable[[Evidence], Curve]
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


def saved(plot: Plot, form: str) -> bytes:
    """The same bytes every time."""
    stream = io.BytesIO()
    metadata = {"Creator": MAKER, "Date": None} if form == "svg" else {"Software": MAKER}
    plot.figure.savefig(stream, format=form, dpi=200, metadata=metadata | {"Title": plot.title})
    return stream.getvalue()


def inline(plot: Plot) -> str:
    """SVG for an HTML page, where the identifiers of all the figures must differ."""
    text = saved(plot, "svg").decode()
    text = re.sub(r"<metadata>.*?</metadata>", "", text[text.index("<svg") :], flags=re.DOTALL)
    text = re.sub(r' xmlns(:xlink)?="[^"]*"', "", text).replace("<svg", '<svg role="img"', 1)
    return re.sub(r'( id="|url\(#|href="#)', rf"\1{plot.name}-", text)
