"""Tables on disk. Only this package knows the format, which docs/shard-format.md describes."""

from policystore.shards.container import ShardFile, describe
from policystore.shards.table import ActionTable

__all__ = ["ActionTable", "ShardFile", "describe"]
