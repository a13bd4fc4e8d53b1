"""Commands for the kits of a blinded trial, and its code break."""

from typing import Any

import click

import policystore
from policystore.cli import options
from policystore.cli.context import current_store
from policystore.cli.file_summary import reading_text
from policystore.cli.output import Output, printable, prints_record, prints_rows, table
from policystore.cli.trial.viewing import show_file
from policystore.trials.kits.supply import ShelvedKit, Supply

commands = click.Group()


@commands.command()
@click.argument("name", metavar="NAME|PROTOCOL")
@click.option("--site", "sites", multiple=True, help="A site that has no kits yet; repeatable.")
@click.option("--equal", is_flag=True, help="Send a site as many kits of each arm.")
@click.option(
    "-o", "--output", "path", metavar="FILE", help="Write a packing list of the kits to add."
)
@options.force
@prints_rows
def supply(name: str, output: Output, **given: Any) -> None:
    """Say how many kits of each arm each site has, and will need.

    Before the trial starts, give its protocol file. A packing list gets random codes.
    """
    output.rows(current_store().trials.supply(name, **given), Supply)


@commands.command()
@options.trial_name
@click.argument("file")
@click.option("--unusable", is_flag=True, help="Mark the kits in FILE as not to be given.")
@click.option("--usable", is_flag=True, help="Undo that.")
@click.option("--kit-column", help="The column of the codes on the kits.  [default: kit]")
@click.option("--arm-column", help="The column of arms.  [default: arm]")
@click.option("--site-column", help="The column of sites.  [default: site]")
@click.option("--expiry-column", help="The column of expiry dates, if any.  [default: expiry]")
@options.any_table
@options.why
@options.actor
@prints_record
def kits(name: str, file: str, output: Output, **given: Any) -> None:
    """Add the kits of a packing list, or mark kits as unusable.

    FILE has the columns kit, arm and site, and perhaps expiry; to mark kits, only the first.
    """
    done = current_store().trials.kits(name, file, **given)
    verb = "Marked" if given["usable"] or given["unusable"] else "Added"
    parts = [f"{verb} {done.changed} kits; {done.unchanged} had been before."]
    if done.reading:
        parts.append(reading_text(done.reading))
    output.record(done, "\n\n".join(parts))


@commands.command()
@options.trial_name
@click.option("--site", help="Only this site's kits.")
@prints_rows
def shelves(name: str, site: str | None, output: Output) -> None:
    """List the kits that each site should have, without their arms."""
    output.rows(current_store().trials.shelves(name, site=site), ShelvedKit)


@commands.command("replace-kit")
@options.trial_name
@click.argument("patient")
@click.option("--replaces", metavar="KIT", help="The kit that the patient has now.")
@options.why
@options.actor
@prints_record
def replace_kit(name: str, patient: str, output: Output, **given: Any) -> None:
    """Give a patient another kit of the same arm."""
    _show_kit(current_store().trials.replace_kit(name, patient, **given), output)


@commands.command("enter-kit")
@options.trial_name
@click.argument("patient")
@click.argument("kit")
@options.why
@options.actor
@prints_record
def enter_kit(name: str, patient: str, kit: str, output: Output, **given: Any) -> None:
    """Record a replacement that was made in an outage, or lost in a restore."""
    _show_kit(current_store().trials.enter_kit(name, patient, kit, **given), output)


def _show_kit(made: "policystore.Replacement", output: Output) -> None:
    output.record(made, table(None, [("patient", made.patient), ("kit", made.kit)]))


@commands.command()
@options.trial_name
@click.argument("patient")
@options.why
@options.actor
@prints_record
def unblind(name: str, patient: str, output: Output, **given: Any) -> None:
    """Break one patient's code, in an emergency."""
    output.record(current_store().trials.unblind(name, patient, **given))


@commands.command("enter-break")
@options.trial_name
@click.argument("patient")
@click.option("--by", required=True, metavar="NAME", help="The person who broke the code.")
@click.option("--date", metavar="YYYY-MM-DD", help="The day on which they did.  [default: today]")
@options.why
@options.actor
@prints_record
def enter_break(name: str, patient: str, output: Output, **given: Any) -> None:
    """Record a code break that used a sealed sheet, or was lost in a restore."""
    made = current_store().trials.enter_break(name, patient, **given)
    said = "was recorded before" if made.repeated else "is recorded"
    output.record(made, f"The code break of {printable(made.patient)} {said}.")


@commands.command()
@options.trial_name
@click.option("-o", "--output", "path", required=True, metavar="FILE", help="The HTML to write.")
@click.option("--site", help="Only this site's kits.")
@click.option("--kits", metavar="FILE", help="Those of a packing list that is yet to be added.")
@options.force
@prints_record
def sheets(name: str, output: Output, **given: Any) -> None:
    """Write sheets to print and seal, for a code break with the service down."""
    show_file(name, current_store().trials.sheets(name, **given), output)
