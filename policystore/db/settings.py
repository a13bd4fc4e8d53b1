"""Where a store lives: its home, its shard folder and, if it is not embedded, its database."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs

from policystore.files import Location
from policystore.system import is_root

_ROOT_HOME = Path("/var/lib/policystore")


@dataclass(frozen=True)
class Settings:
    home: Path
    shards: Path
    database_url: str | None = field(repr=False)  # may hold a password

    @classmethod
    def load(
        cls,
        home: Location | None = None,
        database_url: str | None = None,
        shards: Location | None = None,
    ) -> "Settings":
        """Each setting from its argument, or else its environment variable, or else its default."""
        home = _absolute(home or os.environ.get("POLICYSTORE_HOME") or _default_home())
        shards = _absolute(shards or os.environ.get("POLICYSTORE_SHARDS") or home / "shards")
        return cls(home, shards, database_url or os.environ.get("POLICYSTORE_DATABASE_URL") or None)

    def is_chosen_by(self, environment: Mapping[str, str]) -> bool:
        """Whether a process of this user with these variables would use this database."""
        if self.database_url or environment.get("POLICYSTORE_DATABASE_URL"):
            return self.database_url == environment.get("POLICYSTORE_DATABASE_URL")
        return self.home == _absolute(environment.get("POLICYSTORE_HOME") or _default_home())

    def environment(self) -> dict[str, str]:
        """The variables that lead a child process to this store."""
        return {
            "POLICYSTORE_HOME": str(self.home),
            "POLICYSTORE_SHARDS": str(self.shards),
            "POLICYSTORE_DATABASE_URL": self.database_url or "",
        }


def _default_home() -> Location:
    return _ROOT_HOME if is_root() else platformdirs.user_data_dir("policystore")


def _absolute(path: Location) -> Path:
    return Path(path).expanduser().resolve()
