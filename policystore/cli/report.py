"""The `report` command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from policystore.cli.context import current_catalog
from policystore.cli.evaluate import check_outcomes
from policystore.cli.output import Output, printable, prints_record
from policystore.errors import InputError


@click.command()
@click.argument("designs", nargs=-1, required=True, metavar="DESIGN...")
@click.option("-o", "--output", "path", required=True, metavar="FILE", help="The page to write.")
@click.option(
    "--theta",
    multiple=True,
    metavar="A,B",
    help="True success rates (0.5,0.7). Repeatable; the first that differ are the main scenario.",
)
@click.option("--mean", multiple=True, metavar="A,B", help="True means of normal outcomes.")
@click.option("--sd", metavar="SD", help="Their true s.d., or one an arm. The default is sigma.")
@click.option("--scenarios", "file", metavar="FILE", help="Scenarios from a CSV or xlsx file.")
@click.option("--test", metavar="NAME", help="As for evaluate and simulate.")
@click.option("--alpha", default="0.05", metavar="LEVEL", help="The test's level (0.05).")
@click.option("--estimator", default="mle", metavar="NAME", help="As for simulate (mle).")
@click.option("--delay", metavar="KIND:PATIENTS", help="Assume this delay throughout, as fixed:5.")
@click.option("--steps", metavar="T,T,...", help="Map the policy after so many patients.")
@click.option("--reps", metavar="N", help="Trials to simulate (10000, or fewer for slow rules).")
@click.option("--seed", default="1", metavar="N", help="Of the simulations (1).")
@click.option("--figures", metavar="FOLDER", help="Also save each figure in this folder.")
@click.option("--format", metavar="svg|png", help="Of the saved figures (svg).")
@click.option("--force", is_flag=True, help="Replace a file even if no report wrote it.")
@prints_record
def report(designs: Sequence[str], path: str, output: Output, **options: Any) -> None:
    """Write one self-contained page that describes and compares each DESIGN.

    Example: policystore report crdp:T=75 dp:T=75 rpw:T=75 --theta 0.3,0.6 -o report.html
    """
    from policystore.reports.report import write_report

    catalog = current_catalog()
    theta, mean, file = (options.pop(name) for name in ("theta", "mean", "file"))
    check_outcomes([catalog.design(each) for each in designs], theta, mean)
    if options["format"] is not None and options["figures"] is None:
        raise InputError("--format is for saved figures; add --figures FOLDER")
    options["format"] = options["format"] or "svg"
    scenarios = [*theta, *mean, *([] if file is None else [Path(file)])]
    written = write_report(catalog, designs, path, scenarios=scenarios or None, **options)
    lines = [printable(f"Wrote {each}") for each in (written.file, *written.figures)]
    output.record(written, "\n".join(lines))
