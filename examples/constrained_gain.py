"""Draw the README's figure: `python examples/constrained_gain.py figure.png`."""

import sys

from matplotlib.figure import Figure

import policystore

with policystore.connect() as store:
    tuning = store.tune(
        75, effect=0.3, power="equal", test="boschloo", settings="guard=yes", constrained=True
    )
    designs = {"constrained design": tuning.best.design, "equal randomisation": "fixed:T=75"}
    found = {
        name: store.evaluate(each, "0.3,0.3:0.9:0.025", test="boschloo")
        for name, each in designs.items()
    }

figure = Figure(figsize=(8, 2.7), layout="constrained")
titles = {
    "successes_mean": "Successes among 75 patients",
    "reject": "Power of Boschloo's two-sided test",
}
styles = [{"color": "#0072B2", "linewidth": 2.5}, {"color": "black", "linestyle": "--"}]
for axes, (measure, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
    for (name, results), style in zip(found.items(), styles, strict=True):
        points = [(each.scenario[1], each.measures[measure]) for each in results]
        axes.plot(*zip(*points, strict=True), label=name, **style)
    axes.set_title(title, loc="left", fontweight="bold")
    axes.set_xlabel("The drug's true success rate; the control's is 0.3")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
figure.axes[0].legend(frameon=False)
figure.savefig(sys.argv[1], dpi=130)
