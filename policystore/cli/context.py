"""The store that a command works on. The environment chooses it, and it opens on first use.

It is imported then too, so that a bundle or an exported table needs no database driver.
"""

from contextlib import closing
from typing import TYPE_CHECKING

import click

import policystore
from policystore.cli.progress import ProgressDisplay
from policystore.db.settings import Settings

if TYPE_CHECKING:
    from policystore.catalog import Catalog


def current_catalog() -> "Catalog":
    from policystore.catalog import Catalog

    context = click.get_current_context().find_root()
    if context.obj is None:
        progress = context.with_resource(closing(ProgressDisplay()))
        context.obj = context.with_resource(closing(Catalog(Settings.load(), progress)))
    return context.obj


def current_store() -> "policystore.Store":
    return policystore.Store(current_catalog())
