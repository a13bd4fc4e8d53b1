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


class EitherSpelling(click.Group):
    """A group that takes `analyze` for `analyse`."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, cmd_name.replace("analyze", "analyse"))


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
    help="A table with the columns theta_a, theta_b (normal outcomes: mean_a, mean_b, sd).",
)
normal_truth = stacked(
    click.option("--mean", multiple=True, metavar="A,B", help="True means of normal outcomes."),
    click.option("--sd", metavar="SD", help="Their true s.d., or one an arm (the design's sigma)."),
)
patient_file = stacked(
    click.option("--patient-column", help="Its name.  [default: patient]"),
    click.option("--outcome-column", help="Its name.  [default: outcome]"),
    *(
        click.option(f"--{name}", multiple=True, metavar="VALUE", help=f"Means {what}. Repeatable.")
        for name, what in (
            ("success", "a good outcome"),
            ("failure", "a bad outcome"),
            ("missing", "no outcome"),
        )
    ),
    click.option("--control", metavar="NAME", help="The control arm."),
    click.option(
        "--order",
        metavar="COLUMN",
        help="Numbers, dates or times that give the order of allocation; or rows, for their own.",
    ),
    click.option(
        "--event", metavar="NAME", help="With a row a visit, the one whose outcome counts."
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Only these rows. Repeat it for other columns, or to allow more values of one.",
    ),
    click.option("--sheet", help="The sheet of an xlsx file, if several have the columns."),
    click.option("--encoding", help="Of a file that is not Unicode, such as cp1252."),
)


def theta(more: str, required: bool = False) -> Callable[[Command], Command]:
    text = (
        "True rates of success, or under better=lower of the event: 0.5,0.7 or 50%,70%, or a "
        f"range: 0.5,0.1:0.9:0.1. {more}"
    )
    return click.option("--theta", multiple=True, required=required, metavar="A,B", help=text)
