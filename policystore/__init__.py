"""Solve, store, evaluate and run response-adaptive clinical trial designs.

The names in `__all__`, and what docs/python.md lists on them, are the public interface.
Everything in the subpackages is internal.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from policystore.errors import (
    ConflictError,
    DatabaseError,
    InputError,
    NotFoundError,
    PolicyStoreError,
    PolicyStoreWarning,
    ResourceError,
    ShardError,
)
from policystore.version import VERSION as __version__

if TYPE_CHECKING:
    from policystore.db.server import Server
    from policystore.policy import Policy, open_policy
    from policystore.store import Store, connect, restore
    from policystore.trials.bundle import audit_bundle

__all__ = [
    "ConflictError",
    "DatabaseError",
    "InputError",
    "NotFoundError",
    "Policy",
    "PolicyStoreError",
    "PolicyStoreWarning",
    "ResourceError",
    "Server",
    "ShardError",
    "Store",
    "__version__",
    "audit_bundle",
    "connect",
    "open_policy",
    "restore",
]

# Installing moves `workers/` and `migrations/` into this package. Python started in a checkout
# imports the checkout instead, where they lie beside it.
_CHECKOUT = Path(__file__).parent.parent
if (_CHECKOUT / "alembic.ini").exists() and not (Path(__file__).parent / "workers").exists():
    __path__.append(str(_CHECKOUT))

# Loaded on first use, so that `--help` is quick and an exported table needs no database driver.
_LAZY = {
    "Policy": "policy",
    "open_policy": "policy",
    "Server": "db.server",
    "Store": "store",
    "connect": "store",
    "restore": "store",
    "audit_bundle": "trials.bundle",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"policystore.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'policystore' has no attribute {name!r}")
