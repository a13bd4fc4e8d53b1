"""Options that several commands share, and how their values reach the library."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator."""

    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def scenarios_of(given: dict[str, Any]) -> list[str | Path]:
    """Take the options that name scenarios out of `given`, as the library's one argument."""
    file = given.pop("file")
    texts: Sequence[str] = given.pop("theta") + given.pop("mean", ())
    return [*texts, *["grid"] * given.pop("grid", False), *([] if file is None else [Path(file)])]


force = click.option("--force", is_flag=True, help="Replace the file if it exists.")
designs = click.argument("designs", nargs=-1, required=True, metavar="DESIGN...")
alpha = click.option("--alpha", default="0.05", metavar="LEVEL", help="The test's level (0.05).")
scenario_file = click.option(
    "--scenarios",
    "file",
    metavar="FILE",
    help="CSV or xlsx with the columns theta_a, theta_b (normal outcomes: mean_a, mean_b, sd).",
)
normal_truth = stacked(
    click.option("--mean", multiple=True, metavar="A,B", help="True means of normal outcomes."),
    click.option("--sd", metavar="SD", help="Their true s.d., or one an arm (the design's sigma)."),
)
patient_file = stacked(
    click.option("--patient-column", help="Its name.  [default: patient]"),
    click.option("--outcome-column", help="Its name.  [default: outcome]"),
    click.option("--sheet", help="The sheet of an xlsx file, if several have the columns."),
    click.option("--encoding", help="Of a CSV file that is not Unicode, such as cp1252."),
)


def theta(more: str, required: bool = False) -> Callable[[Command], Command]:
    text = f"True success rates: 0.5,0.7 or 50%,70%, or a range: 0.5,0.1:0.9:0.1. {more}"
    return click.option("--theta", multiple=True, required=required, metavar="A,B", help=text)
