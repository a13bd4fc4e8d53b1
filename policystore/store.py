"""The library's front door. Each method hands over to the layer that does the work."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from policystore.catalog import Catalog, StoredTable, summaries, upkeep
from policystore.db.query import run_query
from policystore.db.settings import Location, Settings
from policystore.work import Progress, silent

if TYPE_CHECKING:
    from policystore.analysis.findings import Findings
    from policystore.analysis.normality import Normality
    from policystore.backup.save import Backup
    from policystore.policy import Policy
    from policystore.reports.report import Report
    from policystore.reports.tuning import Tuning
    from policystore.results import Result
    from policystore.trials.service import Trials
    from policystore.trials.tokens import Tokens
    from policystore.workers.jobs import Job
    from policystore.workers.submit import Planned
    from policystore.workers.worker import Worked

Designs = str | Sequence[str]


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


def restore(
    path: Location,
    home: Location | None = None,
    *,
    database_url: str | None = None,
    shards: Location | None = None,
    progress: Progress = silent,
) -> Backup:
    """Fill an empty store, named as for `connect`, from an archive that `Store.backup` wrote."""
    from policystore.backup.restore import restore

    with closing(Catalog(Settings.load(home, database_url, shards), progress)) as catalog:
        return restore(catalog, path)


class Store:
    """Tables, results, trials and jobs. Made by `connect`; may be shared between threads.

    A method's `options` are those of the command of the same name; docs/python.md lists them.
    """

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
        return upkeep.export(self._catalog, self._catalog.design(design), path, force)

    def remove(self, design: str) -> upkeep.Removed:
        """Delete the design's tables, unless a trial has pinned them. Results are kept."""
        return upkeep.remove(self._catalog, self._stored(design))

    def gc(self, *, dry_run: bool = False) -> upkeep.Removed:
        """Delete what killed solves left in the shard folder."""
        return upkeep.collect_garbage(self._catalog, dry_run)

    def sql(self, query: str, *, timeout: float = 30) -> list[dict[str, Any]]:
        """The rows of a read-only query on the views `policies`, `results` and `jobs`."""
        return run_query(self._catalog.database, query, timeout).rows

    def evaluate(self, designs: Designs, scenarios: Any, **options: Any) -> list[Result]:
        """Exact operating characteristics of each design in each scenario, such as (0.5, 0.7)."""
        from policystore.results import evaluate

        return evaluate(self._catalog, designs, scenarios, **options)

    def simulate(self, designs: Designs, scenarios: Any, **options: Any) -> list[Result]:
        """Simulated operating characteristics, each with its standard error."""
        from policystore.results import simulate

        return simulate(self._catalog, designs, scenarios, **options)

    def write_trials(self, results: Sequence[Result], path: Location, **options: Any) -> None:
        """Write the first trials behind simulated results as CSV, a row a patient."""
        from policystore.results import write_trials

        write_trials(self._catalog, results, path, **options)

    def tune(self, n: int, scenarios: Any, **options: Any) -> Tuning:
        """Search p and l for the design with most patient benefit that reaches a power."""
        from policystore.reports.tuning import tune

        return tune(self._catalog, n, scenarios, **options)

    def report(self, designs: Designs, path: Location, **options: Any) -> Report:
        """Write one self-contained HTML page that describes and compares designs."""
        from policystore.reports.report import write_report

        return write_report(self._catalog, designs, path, **options)

    def normality(self, design: str, scenarios: Any) -> list[Normality]:
        """The exact distance of the standardised estimate from the normal law."""
        from policystore.reports.normality import normality

        return normality(self._catalog, design, scenarios)

    def analyse(self, design: str, path: Location, **options: Any) -> Findings:
        """Analyse a file with the columns patient, arm and outcome, under its design."""
        from policystore.reports.analyse import analyse_file

        return analyse_file(self._catalog, design, path, **options)

    def analyse_trial(self, name: str, **options: Any) -> Findings:
        """Analyse a trial that was run in this store."""
        from policystore.reports.analyse import analyse_trial

        return analyse_trial(self._catalog, name, **options)

    @cached_property
    def trials(self) -> Trials:
        """Live trials: create, allocate, record, audit."""
        from policystore.trials.service import Trials

        return Trials(self._catalog)

    @cached_property
    def tokens(self) -> Tokens:
        """The tokens that admit people to the web service."""
        from policystore.trials.tokens import Tokens

        return Tokens(self._catalog)

    def precompute(self, grid: Location, **options: Any) -> list[Planned]:
        """Queue what a grid file asks for; with `wait=True`, work until all of it is stored."""
        from policystore.workers.service import precompute

        return precompute(self._catalog, grid, **options)

    def work(self, **options: Any) -> Worked:
        """Be a worker, until the event `stop` is set or, with `until_empty=True`, none is left."""
        from policystore.workers.service import work

        return work(self._catalog, **options)

    def jobs(self, *statuses: str) -> list[Job]:
        """The jobs with any of these statuses, or all of them."""
        from policystore.workers.jobs import list_jobs

        return list_jobs(self._catalog, *statuses)

    def retry_jobs(self, ids: Sequence[int] | None = None) -> list[Job]:
        """Queue failed or cancelled jobs again; by default all that failed."""
        from policystore.workers.jobs import retry_jobs

        return retry_jobs(self._catalog, ids)

    def cancel_jobs(self, ids: Sequence[int] | None = None) -> list[Job]:
        """Cancel jobs; by default all that are queued or running."""
        from policystore.workers.jobs import cancel_jobs

        return cancel_jobs(self._catalog, ids)

    def backup(self, path: Location, *, force: bool = False) -> Backup:
        """Write the database and the shards to one archive, which `restore` reads."""
        from policystore.backup.save import back_up

        return back_up(self._catalog, path, force=force)

    def _stored(self, *designs: str) -> list[StoredTable]:
        parsed = [summaries.with_tables(self._catalog.design(each)) for each in designs]
        return [row for each in parsed for row in self._catalog.tables(each, solve=False)]
