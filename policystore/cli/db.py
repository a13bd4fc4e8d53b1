"""The `db` commands that manage, back up and restore the database."""

import click

import policystore
from policystore.cli import options
from policystore.cli.context import current_catalog, current_store
from policystore.cli.output import Output, printable, prints_record
from policystore.costs import format_bytes
from policystore.db.server import Server


@click.group()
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
@click.option(
    "--copy/--no-copy",
    default=True,
    help="First back an embedded store up, into its home.  [default: copy]",
)
@prints_record
def upgrade(copy: bool, output: Output) -> None:
    """Bring the schema up to this release, in one transaction."""
    before, after = Server().upgrade(copy=copy)
    text = f"The schema is {'already' if before == after else 'now'} at {after}."
    output.record({"previous_schema": before, "schema": after}, text)


def _contents(archive: "policystore.Backup") -> str:
    return f"{archive.tables:,} table(s) and {archive.rows:,} database rows"


@db.command()
@click.argument("file")
@options.force
@click.option(
    "--retire", is_flag=True, help="For a move: this store then reads, but recruits nobody."
)
@prints_record
def backup(file: str, force: bool, retire: bool, output: Output) -> None:
    """Write the database and shards to FILE, which only you can read. Trials go on meanwhile."""
    made = current_store().backup(file, force=force, retire=retire)
    text = f"Backed up {_contents(made)} to {made.file} ({format_bytes(made.bytes)})."
    output.record(made, printable(f"{text} This store is now retired." if retire else text))


@db.command()
@click.option("--force", is_flag=True, help="You have made sure that no copy has gone on, or will.")
@prints_record
def unretire(force: bool, output: Output) -> None:
    """Undo `backup --retire`, so that this store's trials go on here."""
    undone = current_store().unretire(force=force)
    output.record(
        {"unretired": undone}, "Its trials can go on." if undone else "It was not retired."
    )


@db.command()
@click.argument("file")
@prints_record
def restore(file: str, output: Output) -> None:
    """Verify the backup FILE and fill this store from it. The store must hold nothing."""
    read = policystore.restore(file, progress=current_catalog().progress)
    output.record(read, f"Restored {_contents(read)}, as they were at {read.made_at}.")
