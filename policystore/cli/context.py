"""The store that a command works on. The environment chooses it, and it opens on first use."""

from contextlib import closing

import click

from policystore.catalog import Catalog
from policystore.cli.progress import ProgressDisplay
from policystore.db.settings import Settings
from policystore.store import Store


def current_catalog() -> Catalog:
    context = click.get_current_context().find_root()
    if context.obj is None:
        progress = context.with_resource(closing(ProgressDisplay()))
        context.obj = context.with_resource(closing(Catalog(Settings.load(), progress)))
    catalog: Catalog = context.obj
    return catalog


def current_store() -> Store:
    return Store(current_catalog())
