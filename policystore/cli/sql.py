"""The `sql` command."""

import sys

import click

from policystore.cli.context import current_catalog
from policystore.cli.output import Output, prints_rows
from policystore.db.query import run_query
from policystore.files.text import decode


@click.command()
@click.argument("query")
@click.option("--timeout", type=float, default=30, show_default=True, help="Seconds allowed.")
@prints_rows
def sql(query: str, timeout: float, output: Output) -> None:
    """Run QUERY, read-only, on the views policies, results, plans and jobs. - reads stdin."""
    if query == "-":
        query = decode("stdin", sys.stdin.buffer.read())
    with run_query(current_catalog().database, query, timeout) as answer:
        output.stream(answer, answer.columns)
