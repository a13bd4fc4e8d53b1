"""Allocation concealment: a site that can look its design up can foresee the next arm."""

import time

from policystore.catalog import Catalog
from policystore.errors import PolicyStoreError
from policystore.trials.storage import TrialLog

LEASE = 0.1
"""For so many seconds a service caches the answer that no trial needs concealment, so that lookups
need not ask the database. `trial start` waits as long, so no stale answer outlives it."""

_NEW = """
    SELECT name, strpos(body, '"rehearsal":false') > 0
    FROM trial JOIN trial_event ON trial_id = id AND number = 1 WHERE name <> ALL(%s)
"""


class Concealment:
    def __init__(self, catalog: Catalog, log: TrialLog) -> None:
        self._catalog, self._log = catalog, log
        self._may_recruit: dict[str, bool] = {}  # only trials under a protocol, and not rehearsals
        self._open_until = 0.0

    @property
    def known_to_be_unneeded(self) -> bool:
        return time.monotonic() < self._open_until

    def is_needed(self) -> bool:
        """Whether any such trial could still recruit."""
        asked = time.monotonic()
        with self._catalog.database.direct() as driver:
            self._may_recruit.update(driver.execute(_NEW, (list(self._may_recruit),)).fetchall())
        for name, may in list(self._may_recruit.items()):
            if may and self._could_recruit(name):
                return True
            self._may_recruit[name] = False
        self._open_until = asked + LEASE
        return False

    def _could_recruit(self, name: str) -> bool:
        try:
            return self._log.read(name).could_recruit
        except PolicyStoreError:
            return True
