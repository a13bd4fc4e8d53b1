"""The `evaluate` and `simulate` commands."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from policystore import results
from policystore.cli.context import current_catalog
from policystore.cli.output import Output, force_option, prints_rows
from policystore.cli.results import check_measures, show
from policystore.designs import Design
from policystore.errors import InputError
from policystore.evaluation import options

_ESTIMATORS = ", ".join(options.FINAL_STATE_ESTIMATORS)
_ORDERED = ", ".join(options.ORDERED_ESTIMATORS)
_SHARED = (
    click.argument("designs", nargs=-1, required=True, metavar="DESIGN..."),
    click.option(
        "--theta",
        multiple=True,
        metavar="A,B",
        help="True success rates: 0.5,0.7 or 50%,70%, or a range: 0.5,0.1:0.9:0.1. Repeatable.",
    ),
    click.option("--grid", is_flag=True, help="The 66 pairs of rates A <= B in steps of 0.1."),
    click.option(
        "--scenarios",
        "file",
        metavar="FILE",
        help="CSV or xlsx with the columns theta_a, theta_b (normal outcomes: mean_a, mean_b, sd).",
    ),
    click.option(
        "--test",
        metavar="NAME",
        help="fisher (the default), wald, wald-a or wald-b (one-sided: that arm is better), exact, "
        "or z (one-sided against arm A; the only test for normal outcomes or more arms).",
    ),
    click.option("--alpha", default="0.05", metavar="LEVEL", help="The test's level (0.05)."),
    click.option(
        "--critical",
        metavar="Z",
        help="The z test's critical value. By default it is calibrated under the null.",
    ),
    click.option(
        "--estimator",
        default="mle",
        metavar="NAME",
        help=f"{_ESTIMATORS}; and by simulation only {_ORDERED}. The default is mle.",
    ),
    click.option(
        "--among",
        default="all",
        metavar="TRIALS",
        help="With an interim look, count all (the default), stopped or completed trials.",
    ),
    click.option("--by-patient", is_flag=True, help="Add the chance of each arm by patient."),
    click.option(
        "--measure",
        "measures",
        multiple=True,
        metavar="NAME",
        help="Show this measure in the table, or all. Repeatable. JSON and CSV have them all.",
    ),
)


def _shared_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_SHARED):
        command = option(command)
    return command


@click.command()
@_shared_options
@click.option("--delay", hidden=True)
@click.option("--drift", hidden=True)
@click.option("--mean", multiple=True, hidden=True)
@click.option("--sd", hidden=True)
@click.option("--reps", hidden=True)
@click.option("--seed", hidden=True)
@prints_rows
def evaluate(designs: Sequence[str], measures: Sequence[str], output: Output, **given: Any) -> None:
    """Work out exactly how each DESIGN performs, and store the results.

    For two arms with binary outcomes that are known at once. For anything else use simulate.

    Example: policystore evaluate crdp:T=75 dp:T=75 rpw:T=75 fixed:T=75 --theta 0.5,0.7
    """
    for name in ("drift", "mean", "sd", "reps", "seed"):
        if given.pop(name):
            raise InputError(
                f"evaluate is exact and cannot take --{name}; "
                "type simulate in place of evaluate, with the same options"
            )
    shown = check_measures(measures)
    scenarios = _scenarios(given.pop("theta"), given.pop("grid"), given.pop("file"))
    show(results.evaluate(current_catalog(), designs, scenarios, **given), shown, output)


@click.command()
@_shared_options
@click.option("--mean", multiple=True, metavar="A,B", help="True means of normal outcomes.")
@click.option("--sd", metavar="SD", help="Their true s.d., or one an arm. The default is sigma.")
@click.option("--reps", default="10000", metavar="N", help="Trials to simulate (10000).")
@click.option("--seed", metavar="N", help="By default a stored run serves, or a seed is chosen.")
@click.option(
    "--delay",
    metavar="KIND:PATIENTS",
    help="Patients allocated before an outcome is known: fixed:5, or geometric:5 for a mean.",
)
@click.option(
    "--drift",
    default="0",
    metavar="CHANGE",
    help="A steady change in every true rate or mean, from the first patient to the last.",
)
@click.option("-o", "--output", "path", metavar="FILE", help="Write single trials as CSV.")
@click.option("--trials", metavar="N", help="How many trials of each result to write (1).")
@force_option
@prints_rows
def simulate(
    designs: Sequence[str],
    measures: Sequence[str],
    path: str | None,
    trials: Any,
    force: bool,
    output: Output,
    **given: Any,
) -> None:
    """Simulate each DESIGN, and store the results with their Monte Carlo standard errors.

    Example: policystore simulate crdp:T=75 --theta 0.5,0.7 --delay fixed:5 --reps 100000
    """
    catalog, shown = current_catalog(), check_measures(measures)
    theta, mean = given.pop("theta"), given.pop("mean")
    check_outcomes(map(catalog.design, designs), theta, mean)
    if path is None and trials is not None:
        raise InputError("--trials needs a file to write them to; add -o trials.csv")
    scenarios = _scenarios(theta + mean, given.pop("grid"), given.pop("file"))
    found = results.simulate(catalog, designs, scenarios, **given)
    if path is not None:
        results.write_trials(catalog, found, path, trials=trials or 1, force=force)
    show(found, shown, output)


def check_outcomes(designs: Iterable[Design], theta: Sequence[str], mean: Sequence[str]) -> None:
    """Refuse --theta for normal outcomes, and --mean for binary ones."""
    for design in designs:
        if design.outcome == "binary" and mean:
            other = ", or add outcome=normal" * ("normal" in design.family.outcomes)
            raise InputError(f"{design} has binary outcomes; give --theta{other}")
        if design.outcome == "normal" and theta:
            raise InputError(f"{design} has normal outcomes; give --mean in place of --theta")


def _scenarios(texts: Sequence[str], grid: bool, file: str | None) -> list[Any]:
    return [*texts, *["grid"] * grid, *([] if file is None else [Path(file)])]
