"""The `db backup` and `db restore` commands."""

import click

backup = click.Command("backup")
restore = click.Command("restore")
