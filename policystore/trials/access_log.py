"""Who has read a trial's unblinded data, and when. It is kept outside the chain."""

from dataclasses import dataclass
from datetime import UTC, datetime

from policystore.catalog import Catalog
from policystore.db.transactions import commit_durably
from policystore.files.coding import actor_name, trial_name
from policystore.trials.storage import unknown_trial


@dataclass(frozen=True)
class Access:
    """`what` is a command or method, or else a request to the service."""

    time: datetime
    actor: str
    what: str


def note_access(catalog: Catalog, trial: str, what: str, actor: str | None = None) -> None:
    """Call it before the data are given: if it fails, nobody has seen them."""
    with catalog.database.direct() as driver:
        commit_durably(driver)
        added = driver.execute(
            "INSERT INTO trial_access (trial_id, actor, what) "
            "SELECT id, %s, %s FROM trial WHERE name = %s",
            (actor_name(actor), what, trial_name(trial)),
        )
        if not added.rowcount:
            raise unknown_trial(trial_name(trial))


def accesses(catalog: Catalog, trial: str) -> list[Access]:
    with catalog.database.direct() as driver:
        rows = driver.execute(
            "SELECT read_at, actor, what FROM trial_access JOIN trial ON trial.id = trial_id "
            "WHERE name = %s ORDER BY trial_access.id",
            (trial_name(trial),),
        )
        return [Access(time.astimezone(UTC), *rest) for time, *rest in rows]
