"""The `db` commands that manage the server and its schema."""

import click

from policystore.cli.backup import backup, restore
from policystore.cli.output import Output, prints_record
from policystore.db.server import Server


@click.group(commands=[backup, restore])
def db() -> None:
    """Manage, back up and restore the database."""


@db.command()
@prints_record
def status(output: Output) -> None:
    """Say where the database is and whether it runs. Starts nothing."""
    output.record(Server().status())


@db.command()
@click.option("--read-only", is_flag=True, help="For the role that reads the views alone.")
@prints_record
def url(read_only: bool, output: Output) -> None:
    """Print the URL for psql, R or pandas, without any password. Starts the embedded server."""
    address = Server().url(read_only=read_only)
    output.record({"url": address}, address)


@db.command()
@prints_record
def start(output: Output) -> None:
    """Start the embedded server, or reach the external one, and check its schema."""
    output.record(Server().start())


@db.command()
@prints_record
def stop(output: Output) -> None:
    """Stop the embedded server. The next command that needs it starts it again."""
    stopped = Server().stop()
    output.record({"stopped": stopped}, "Stopped." if stopped else "It was not running.")


@db.command()
@prints_record
def upgrade(output: Output) -> None:
    """Bring the schema up to this release, in one transaction."""
    before, after = Server().upgrade()
    text = f"The schema is {'already' if before == after else 'now'} at {after}."
    output.record({"previous_schema": before, "schema": after}, text)
