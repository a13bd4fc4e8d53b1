"""Designs side by side: in each scenario, and on a star."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from policystore.drawing import PERCENT, Plot, panels
from policystore.reports import labels
from policystore.reports.figure_data import Curve, DesignEvidence
from policystore.reports.figures.style import add_legend, looks
from policystore.reports.scope import Scope

_INNER = 0.2  # the radius of the star's worst value


def scenarios(scope: Scope, evidence: Sequence[DesignEvidence]) -> Iterator[Plot]:
    """Needed only if the sweep does not pass through all the given scenarios."""
    if all(map(scope.on_sweep, scope.scenarios)):
        return
    count = len(scope.scenarios)
    titles = {"reject_overall": "Rejects", "share_best_mean": f"On the {labels.best(scope)}"}
    titles |= {"bias": "Bias", "mse": "MSE"}
    figure, (row,) = panels(1, 4, min(0.9 + 0.32 * count, 8.2), sharey=True)
    offsets = np.linspace(-0.25, 0.25, len(evidence))
    for axes, (measure, title) in zip(row, titles.items(), strict=True):
        for each, look, offset in zip(evidence, looks(evidence), offsets, strict=True):
            found = Curve.of(range(count), [each.found[s] for s in scope.scenarios], measure)
            axes.plot(found.y, found.x + offset, **look | {"linestyle": "none"})
        axes.set_title(title)
        axes.grid(False, axis="y")
        for shaded in range(1, count, 2):
            axes.axhspan(shaded - 0.5, shaded + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.set_xlabel("of the difference")
    for axes, label in zip(row, ("Chance", "Expected share"), strict=False):
        axes.set_xlabel(label)
        axes.xaxis.set_major_formatter(PERCENT)
    row[0].set_yticks(range(count), map(str, scope.scenarios), fontsize=min(8.5, 420 / count))
    row[0].set(ylim=(count - 0.5, -0.5), ylabel=f"True {labels.truth(scope)}s")
    add_legend(figure, evidence)
    caption = "Where the arms are equal, the chance of rejecting is the type I error."
    yield Plot("scenarios", "The given scenarios", caption, figure)


class _Spoke(NamedTuple):
    name: str
    values: np.ndarray  # by design
    higher_is_better: bool
    form: str

    @property
    def ends(self) -> tuple[float, float]:
        """The worst value and the best."""
        known = self.values[np.isfinite(self.values)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
        return (low, high) if self.higher_is_better else (high, low)

    @property
    def radii(self) -> np.ndarray:
        worst, best = self.ends
        if abs(best - worst) <= 1e-9 * abs(best):
            return np.ones(len(self.values))
        return _INNER + (1 - _INNER) * (self.values - worst) / (best - worst)

    def __str__(self) -> str:
        worst, best = (format(end if abs(end) > 1e-12 else 0, self.form) for end in self.ends)
        return f"{self.name}\n{worst} to {best}"


def star(scope: Scope, evidence: Sequence[DesignEvidence]) -> Plot:
    def measured(name: str) -> np.ndarray:
        return np.array([each.main.measures[name] for each in evidence], float)

    spokes = [
        _Spoke(f"Patients on the {labels.best(scope)}", measured("share_best_mean"), True, ".1%"),
        _Spoke("Power", measured("reject_overall"), True, ".1%"),
        _Spoke("Largest type I error", np.array([e.worst_null[0] for e in evidence]), False, ".1%"),
        _Spoke("Mean squared error", measured("mse"), False, ".3g"),
        _Spoke("Size of the bias", abs(measured("bias")), False, ".2g"),
    ]
    figure, ((axes,),) = panels(1, 1, 3.5)
    angles = 2 * np.pi * np.arange(len(spokes) + 1) / len(spokes)
    x, y = np.sin(angles), np.cos(angles)
    for radius in np.linspace(_INNER, 1, 3):
        axes.plot(radius * x, radius * y, color="#cccccc", linewidth=0.6)
    for spoke, across, up in zip(spokes, x, y, strict=False):
        axes.plot([0, across], [0, up], color="#cccccc", linewidth=0.6)
        side = "center" if abs(across) < 0.1 else "left" if across > 0 else "right"
        axes.text(1.1 * across, 1.16 * up, str(spoke), ha=side, va="center")
    radii = np.array([spoke.radii for spoke in (*spokes, spokes[0])]).T
    for own, look in zip(radii, looks(evidence), strict=True):
        axes.plot(own * x, own * y, **look)
    axes.set(aspect="equal", xlim=(-2, 2), ylim=(-1.1, 1.3))
    axes.set_axis_off()
    add_legend(figure, evidence)
    caption = (
        f"In {labels.main(scope)}. Further out is better. Each spoke runs from the worst of these "
        "designs, on the inner ring, to the best, on the outer; read its range, for a small "
        "difference is stretched as far as a large one."
    )
    return Plot("trade-offs", "The trade-offs", caption, figure)
