"""The `db backup` and `db restore` commands."""

import click

from policystore.backup import restore as restoring
from policystore.backup.save import Backup, back_up
from policystore.cli.context import current_catalog
from policystore.cli.output import Output, force_option, printable, prints_record
from policystore.work import format_bytes


def _contents(archive: Backup) -> str:
    return f"{archive.tables:,} table(s) and {archive.rows:,} database rows"


@click.command()
@click.argument("file")
@force_option
@prints_record
def backup(file: str, force: bool, output: Output) -> None:
    """Write the database and shards to FILE, which only you can read. Trials go on meanwhile."""
    made = back_up(current_catalog(), file, force=force)
    text = f"Backed up {_contents(made)} to {made.file} ({format_bytes(made.bytes)})."
    output.record(made, printable(text))


@click.command()
@click.argument("file")
@prints_record
def restore(file: str, output: Output) -> None:
    """Verify the backup FILE and fill this store from it. The store must hold nothing."""
    read = restoring.restore(current_catalog(), file)
    output.record(read, f"Restored {_contents(read)}, as they were at {read.made_at}.")
