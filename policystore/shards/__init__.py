"""Tables on disk. Only this package knows the format: see docs/reference/shard-format.md."""

from collections.abc import Sequence

from policystore.shards.container import ShardFile, describe
from policystore.shards.index import IndexTable
from policystore.shards.table import ActionTable

__all__ = ["ActionTable", "IndexTable", "ShardFile", "Table", "describe", "open_table"]

Table = ActionTable | IndexTable


def open_table(kind: str, files: Sequence[ShardFile], key: str) -> Table:
    """A reader of the table of this kind and key. Nothing is read until it is needed."""
    return (ActionTable if kind == "actions" else IndexTable)(files, key)
