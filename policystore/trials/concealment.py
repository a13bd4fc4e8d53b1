"""Whether designs must be kept from sites: one that knows its design can look the next arm up."""

import time

from policystore.catalog import Catalog
from policystore.errors import PolicyStoreError
from policystore.trials.storage import TrialLog

LEASE = 0.1
"""The seconds for which a service may go on believing not. `trial start` waits them out."""

_NEW = """
    SELECT name, strpos(body, '"rehearsal":false') > 0
    FROM trial JOIN trial_event ON trial_id = id AND number = 1 WHERE name <> ALL(%s)
"""


class Concealment:
    def __init__(self, catalog: Catalog, log: TrialLog) -> None:
        self._catalog, self._log = catalog, log
        self._may_recruit: dict[str, bool] = {}  # under a protocol, and in earnest
        self._open_until = 0.0

    @property
    def lately_open(self) -> bool:
        return time.monotonic() < self._open_until

    def now(self) -> bool:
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
