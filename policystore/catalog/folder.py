"""The shard folder: one subfolder a table, and a hidden one for each solve under way.

    crdp-T75-<store>-<key>/000-<sha256>.h5
    .solving-<store>-<key>-<random>/
    .store-<store>-<folder>-<database>

Names carry the store's id, so a store never takes another's files for its own leftovers. A restore
takes a new id, but a copy of the database made in any other way has the same one. So each database
that uses the folder leaves an empty file as its mark, and none deletes while another's is there.
"""

import hashlib
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from policystore.catalog.models import Shard
from policystore.system import lock_file, make_folder, sync


def key_digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:16]


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class ShardFolder:
    root: Path
    store_id: str
    database: str  # a digest that tells the database from its copies

    @property
    def mark(self) -> Path:
        """It names the folder's inode, so that the marks in a copy of the folder claim nothing."""
        inode = self.root.stat().st_ino if self.root.exists() else 0
        return self.root / f".store-{self.store_id}-{inode}-{self.database}"

    @property
    def deed(self) -> Path:
        """The file by which a user can say that a folder with no shards is this store's."""
        return self.root / f".store-{self.store_id}"

    def shows_store(self) -> bool:
        """Whether the store has kept tables here, or in the folder that this is a copy of."""
        patterns = (f"{self.deed.name}*", f"[a-z]*-{self.store_id}-*")
        return any(next(self.root.glob(each), None) for each in patterns)

    def marks_of_copies(self) -> list[Path]:
        mark = self.mark
        return sorted({*self.root.glob(f"{mark.name.removesuffix(self.database)}*")} - {mark})

    @contextmanager
    def staging(self, key: str) -> Iterator[Path]:
        """An empty folder for one solve, locked while it runs and removed afterwards."""
        make_folder(self.root)
        folder = self.root / f".solving-{self.store_id}-{key_digest(key)}-{secrets.token_hex(4)}"
        (folder / "shards").mkdir(parents=True)
        try:
            with (folder / "lock").open("w") as lock:
                with suppress(OSError):  # some network file systems have no locks
                    lock_file(lock)
                yield folder / "shards"
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def stagings(self) -> list[tuple[str, Path]]:
        """Each staging folder that no process has locked, with the digest of its key.

        The file lock covers a solve whose database lock was lost when the server restarted.
        """
        found = self.root.glob(f".solving-{self.store_id}-*")
        return [(each.name.split("-")[2], each) for each in found if not _is_locked(each / "lock")]

    def describe(self, key: str, files: Sequence[Path]) -> list[Shard]:
        """Sync finished files, and give the rows that will index them."""
        label = "-".join(re.findall(r"^[a-z]+|T=\d+", key)).replace("=", "")
        rows = []
        for position, file in enumerate(files):
            sync(file)
            sha256 = file_sha256(file)
            path = f"{label}-{self.store_id}-{key_digest(key)}/{position:03}-{sha256[:12]}.h5"
            rows.append(
                Shard(position=position, path=path, sha256=sha256, bytes=file.stat().st_size)
            )
        return rows

    def publish(self, files: Sequence[Path], rows: Sequence[Shard]) -> None:
        """Move files into place. A name follows from the contents, so this replaces only damage."""
        for file, row in zip(files, rows, strict=True):
            target = self.root / row.path
            target.parent.mkdir(exist_ok=True)
            file.replace(target)
        sync(target.parent)
        sync(self.root)

    def files(self) -> list[Path]:
        """Every shard in this store's table folders, indexed or not."""
        return sorted(self.root.glob(f"[a-z]*-{self.store_id}-*/*.h5"))

    def delete(self, files: Iterable[Path]) -> None:
        """Delete files, and the table folders that this leaves empty."""
        for file in files:
            file.unlink(missing_ok=True)
            if file.parent != self.root:
                with suppress(OSError):
                    file.parent.rmdir()


def _is_locked(path: Path) -> bool:
    try:
        with path.open("r+") as lock:
            lock_file(lock, wait=False)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False
