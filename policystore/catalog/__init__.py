"""The index of stored tables, and the shard folder that it describes."""

from policystore.catalog.catalog import Catalog
from policystore.catalog.models import StoredTable

__all__ = ["Catalog", "StoredTable"]
