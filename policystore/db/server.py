"""Managing a store's database: what the `db` commands and `policystore.Server` offer."""

from contextlib import closing

from policystore.db.database import Database, DatabaseStatus
from policystore.db.query import reader_address
from policystore.db.settings import Location, Settings


class Server:
    """A store's PostgreSQL, named as for `connect`. It holds no connection between calls."""

    def __init__(self, home: Location | None = None, *, database_url: str | None = None) -> None:
        self._database = Database(Settings.load(home, database_url))

    def status(self) -> DatabaseStatus:
        """Where the database is and whether it runs. Starts nothing."""
        with closing(self._database) as database:
            return database.status()

    def url(self, *, read_only: bool = False) -> str:
        """The URL, without any password. Starts the embedded server."""
        with closing(self._database) as database:
            if database.embedded:
                database.open()
            return str(reader_address(database) if read_only else database.address)

    def start(self) -> DatabaseStatus:
        """Start the embedded server, or reach the external one, and check its schema."""
        with closing(self._database) as database:
            database.open()
            return database.status()

    def stop(self) -> bool:
        """Stop the embedded server. Returns whether it was running."""
        return self._database.stop()

    def upgrade(self) -> tuple[str | None, str]:
        """Bring the schema up to this release. Returns its revisions before and after."""
        with closing(self._database) as database:
            return database.upgrade()
