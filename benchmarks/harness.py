"""What a benchmark reports, and a fresh store for it to work in."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import policystore
from policystore.db.database import Database
from policystore.db.settings import Settings


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def target(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {bound:,g}" for sign, bound in bounds if bound is not None)

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and self.value > self.at_most
        return not too_high and not (self.at_least is not None and self.value < self.at_least)


@contextmanager
def fresh_store() -> Iterator[policystore.Store]:
    """An empty embedded store, which child processes find through the environment."""
    with tempfile.TemporaryDirectory(prefix="policystore-benchmark-") as home:
        for name in ("POLICYSTORE_DATABASE_URL", "POLICYSTORE_SHARDS", "POLICYSTORE_READER_URL"):
            os.environ.pop(name, None)
        os.environ["POLICYSTORE_HOME"] = home
        try:
            with policystore.connect() as store:
                yield store
        finally:
            Database(Settings.load(home)).stop()
