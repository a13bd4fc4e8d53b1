"""Commands that give and take away access to the web service."""

from dataclasses import fields
from typing import Any

import click

from policystore.cli.context import current_catalog
from policystore.cli.output import Output, printable, prints_record, prints_rows
from policystore.trials.tokens import ROLES, Token, Tokens


@click.group()
def token() -> None:
    """Manage access to the web service."""


@token.command()
@click.argument("name")
@click.option("--role", type=click.Choice(ROLES), required=True, help="What its holder may do.")
@click.option("--trial", "trials", multiple=True, required=True, help="Repeat it for more trials.")
@click.option("--site", help="The site, if several tokens share its patients.  [default: NAME]")
@click.option("--days", type=int, help="How long it lasts.  [default: until revoked]")
@prints_record
def create(name: str, output: Output, **options: Any) -> None:
    """Make a token for the person or system NAME. It is shown this once."""
    made = Tokens(current_catalog()).create(name, **options)
    output.record(made, made.token)
    if output.form == "text":
        click.echo("Hand it over privately: it cannot be shown again.", err=True)


@token.command("list")
@prints_rows
def list_tokens(output: Output) -> None:
    """List the tokens, without their secrets."""
    found = Tokens(current_catalog()).list()
    columns = [field.name for field in fields(Token)]
    output.rows(found, columns, text=None if found else "There are no tokens yet.")


@token.command()
@click.argument("name")
@prints_record
def revoke(name: str, output: Output) -> None:
    """Refuse the token of NAME, and its sessions, from now on."""
    gone = Tokens(current_catalog()).revoke(name)
    output.record(gone, f"Revoked the token of {printable(gone.name)}.")
