"""The library's front door. Each method hands over to the layer that does the work."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from policystore.catalog import Catalog, StoredTable, summaries, upkeep
from policystore.db.query import run_query
from policystore.db.settings import Location, Settings
from policystore.export import new_file
from policystore.work import Progress, silent

if TYPE_CHECKING:
    from policystore.policy import Policy


def connect(
    home: Location | None = None,
    *,
    database_url: str | None = None,
    shards: Location | None = None,
    progress: Progress = silent,
) -> Store:
    """Open a store, starting and migrating its embedded database if need be.

    The settings default to `POLICYSTORE_HOME`, `POLICYSTORE_DATABASE_URL` and
    `POLICYSTORE_SHARDS`. `progress` is called with (what, done, total) during long work.
    """
    catalog = Catalog(Settings.load(home, database_url, shards), progress)
    catalog.database.open()
    return Store(catalog)


class Store:
    """Tables, results, trials and jobs. Made by `connect`; may be shared between threads."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close connections and files. The embedded server stays running."""
        self._catalog.close()

    def policy(self, design: str, *, solve: bool = True) -> Policy:
        """The design's allocation rule. A missing table is solved first, unless `solve` is off."""
        from policystore.policy import Policy

        parsed = self._catalog.design(design)
        return Policy(parsed, self._catalog.opened(parsed, solve=solve))

    def index(
        self,
        design: str,
        state: Sequence[float] | None = None,
        *,
        arm: str = "A",
        left: int | None = None,
        n: int | None = None,
    ) -> float:
        """The Whittle or Gittins index of one arm in its own state; with `n`, the normal G(n)."""
        from policystore.rules.index_value import check_request, index_value

        parsed = self._catalog.design(design)
        check_request(parsed, state, arm=arm, left=left, n=n)
        return index_value(parsed, self._catalog.opened(parsed), state, arm=arm, left=left, n=n)

    def solve(self, design: str, *, threads: int | None = None) -> summaries.Solved:
        """Solve and store the design's table, unless it is there and intact."""
        return summaries.solve_design(self._catalog, self._catalog.design(design), threads)

    def tables(self) -> list[summaries.TableInfo]:
        """Every stored table."""
        return summaries.describe_tables(self._catalog, self._catalog.all())

    def show(self, design: str) -> summaries.TableInfo:
        """The stored table of a design."""
        row = summaries.one_table(self._catalog, self._catalog.design(design), solve=False)
        return summaries.describe_tables(self._catalog, [row])[0]

    def verify(self, *designs: str, depth: str = "contents", seed: int = 0) -> list[upkeep.Verdict]:
        """Check the designs' tables, or all, to the depth `hashes`, `contents` or `recompute`."""
        rows = self._stored(*designs) if designs else self._catalog.all()
        return upkeep.verify(self._catalog, rows, depth, seed)

    def export(self, design: str, path: Location, *, force: bool = False) -> Path:
        """Write the design's table as one HDF5 file, which `open_policy` reads."""
        parsed = self._catalog.design(design)
        with new_file(path, overwrite=force) as scratch:
            row = summaries.one_table(self._catalog, parsed, solve=True)
            self._catalog.open(row).export(scratch)
        return Path(path).expanduser().absolute()

    def remove(self, design: str) -> upkeep.Removed:
        """Delete the design's tables, unless a trial has pinned them. Results are kept."""
        return upkeep.remove(self._catalog, self._stored(design))

    def gc(self, *, dry_run: bool = False) -> upkeep.Removed:
        """Delete what killed solves left in the shard folder."""
        return upkeep.collect_garbage(self._catalog, dry_run)

    def sql(self, query: str, *, timeout: float = 30) -> list[dict[str, Any]]:
        """The rows of a read-only query on the views `policies`, `results` and `jobs`."""
        return run_query(self._catalog.database, query, timeout).rows

    def _stored(self, *designs: str) -> list[StoredTable]:
        parsed = [summaries.with_tables(self._catalog.design(each)) for each in designs]
        return [row for each in parsed for row in self._catalog.tables(each, solve=False)]
