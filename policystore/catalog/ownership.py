"""Making sure that a shard folder is the store's own, before anything there is read or changed."""

import os
from contextlib import suppress
from functools import cached_property

from sqlalchemy import exists, select

from policystore.catalog.folder import ShardFolder, key_digest
from policystore.catalog.models import StoredTable
from policystore.db.database import Database
from policystore.db.identity import instance
from policystore.db.models import StoreIdentity
from policystore.db.transactions import driver_of
from policystore.errors import ShardError


class Ownership:
    """A store with no tables may take any folder. After that, only one that shows it will do."""

    def __init__(self, database: Database) -> None:
        self._database, self._settings = database, database.settings
        self._note = self._settings.home / "shard-folder"  # where an embedded store's last was

    @cached_property
    def folder(self) -> ShardFolder:
        """The folder that the settings name, whoever's it is."""
        with self._database.transaction() as session:
            store_id = session.scalars(select(StoreIdentity.store_id)).one()
            identity = instance(driver_of(session.connection()))
        if self._database.embedded:  # a copy of the home is the same in all else
            identity += str((self._settings.home / "postgres").stat().st_ino)
        return ShardFolder(self._settings.shards, store_id, key_digest(identity))

    def is_marked(self) -> bool:
        with suppress(OSError):
            return self.folder.mark.exists()
        return False

    def is_ours(self) -> bool:
        """It looks afresh each time, as a folder may be unmounted while a process runs."""
        folder, shown = self.folder, self.is_marked()
        if not shown:
            with self._database.transaction() as session:
                if not session.scalar(select(exists(StoredTable))):
                    return True
            with suppress(OSError):  # it may be closed to us, or open for reading alone
                if shown := folder.shows_store() or self._was_lost_at_home():
                    folder.mark.touch()
        if shown and self._database.embedded and not self._was_used_last():
            with suppress(OSError):
                self._note.write_bytes(os.fsencode(folder.root))
        return shown

    def checked(self) -> ShardFolder:
        folder = self.folder
        if not self.is_ours():
            raise ShardError(
                f"the store's tables are not in {folder.root}; set POLICYSTORE_SHARDS to the "
                "folder that has them, and check that it is mounted. If they are lost for good, "
                f"make the empty file {folder.deed} and solve them again"
            )
        return folder

    def _was_lost_at_home(self) -> bool:
        """The usual place in an embedded store's home cannot be a mistake, if it was used last."""
        usual = self._settings.shards == self._settings.home / "shards"
        return self._database.embedded and usual and self._was_used_last()

    def _was_used_last(self) -> bool:
        with suppress(OSError):
            return self._note.read_bytes() == os.fsencode(self._settings.shards)
        return False
