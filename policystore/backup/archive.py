"""The archive: a zip file of `manifest.json`, `tables/NAME.tsv` and `shards/PATH`.

An archive may come from anywhere, so nothing in it is believed before it has been checked.
"""

import hashlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from policystore.errors import InputError

FORMAT = 1  # a release reads every earlier one
CHUNK = 1 << 20

_KIND = "policystore backup"
_MANIFEST = "manifest.json"
_LARGEST_MANIFEST = 200_000_000
_SHARD_NAME = re.compile(r"shards/\w[\w-]{0,200}/\w[\w-]{0,200}\.h5", re.ASCII)
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Member:
    name: str
    bytes: int
    sha256: str


@dataclass(frozen=True)
class TableDump:
    """A table's rows in the text form of PostgreSQL's COPY."""

    name: str
    columns: list[str]
    rows: int
    member: Member


@dataclass(frozen=True)
class Manifest:
    release: str
    schema: str
    made_at: str
    tables: list[TableDump]
    sequences: dict[str, int]  # the last value of each that has been used
    shards: list[Member]

    @property
    def members(self) -> list[Member]:
        return [table.member for table in self.tables] + self.shards


def shard_path(member: Member) -> str:
    """Where a shard belongs within the shard folder."""
    return member.name.removeprefix("shards/")


class Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._zip = archive

    def add(self, name: str, chunks: Iterable[bytes], *, compress: bool) -> Member:
        entry = zipfile.ZipInfo(name)
        entry.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        entry.external_attr = 0o100600 << 16  # private even when unpacked by hand
        digest = hashlib.sha256()
        with self._zip.open(entry, "w", force_zip64=True) as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
        return Member(name, entry.file_size, digest.hexdigest())

    def finish(self, manifest: Manifest) -> None:
        document = {"kind": _KIND, "format": FORMAT} | asdict(manifest)
        self.add(_MANIFEST, [json.dumps(document, indent=1).encode()], compress=True)


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    with zipfile.ZipFile(path, "w") as archive:
        yield Writer(archive)


class Reader:
    def __init__(self, source: str, archive: zipfile.ZipFile) -> None:
        self.source, self._zip = source, archive
        self.manifest = self._read_manifest()

    def damaged(self, what: str) -> InputError:
        return _damaged(self.source, what)

    def chunks(self, member: Member) -> Iterator[bytes]:
        """A member's contents. Only when they have all been taken are they known to be right."""
        digest = hashlib.sha256()
        for chunk in self._raw(member.name, range(member.bytes, member.bytes + 1)):
            digest.update(chunk)
            yield chunk
        if digest.hexdigest() != member.sha256:
            raise self.damaged(f"{member.name} does not match its checksum")

    def _raw(self, name: str, sizes: range) -> Iterator[bytes]:
        try:
            entry = self._zip.getinfo(name)
            # zipfile stops at the declared size, and inflates this method a piece at a time.
            known = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if entry.file_size not in sizes or not known:
                raise self.damaged(f"{name} has the wrong size or compression")
            with self._zip.open(entry) as file:
                while chunk := file.read(CHUNK):
                    yield chunk
        except KeyError:
            raise self.damaged(f"it lacks {name}") from None
        except InputError:
            raise
        except (*_UNREADABLE, OSError, ValueError):
            raise self.damaged(f"{name} cannot be read") from None

    def _read_manifest(self) -> Manifest:
        text = b"".join(self._raw(_MANIFEST, range(_LARGEST_MANIFEST)))
        try:
            document = json.loads(text)
            version = _typed(document["format"], int) if document["kind"] == _KIND else 0
            manifest = _manifest(document) if version == FORMAT else None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            version, manifest = 0, None
        if version > FORMAT:
            raise InputError(
                f"{self.source} has backup format {version}, and this release reads up to "
                f"{FORMAT}; upgrade policystore"
            )
        if manifest is None:
            raise self.damaged("its manifest is not valid")
        for shard in manifest.shards:
            if not _SHARD_NAME.fullmatch(shard.name):
                raise self.damaged(f"{shard.name[:200]!r} is no place for a shard")
        if len({member.name for member in manifest.members}) < len(manifest.members):
            raise self.damaged("its manifest lists a file twice")
        return manifest


@contextmanager
def reading(source: str) -> Iterator[Reader]:
    try:
        archive = zipfile.ZipFile(Path(source).expanduser())
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot read {source}: {reason}; check the path") from None
    except (*_UNREADABLE, ValueError):
        raise _damaged(source, "it is no zip file, or was cut short") from None
    with archive:
        yield Reader(source, archive)


def _damaged(source: str, what: str) -> InputError:
    return InputError(
        f"{source} is not an intact policystore backup ({what}); nothing was restored, so use "
        "another copy"
    )


def _typed(value: Any, kind: type) -> Any:
    """The value, if it is a whole number that PostgreSQL can hold or text that can be shown."""
    fits = 0 <= value < 2**63 if isinstance(value, int) else str(value).isprintable()
    if not fits or type(value) is not kind:
        raise TypeError
    return value


def _member(given: Any) -> Member:
    return Member(
        _typed(given["name"], str), _typed(given["bytes"], int), _typed(given["sha256"], str)
    )


def _manifest(given: Any) -> Manifest:
    tables = [
        TableDump(
            _typed(each["name"], str),
            [_typed(column, str) for column in each["columns"]],
            _typed(each["rows"], int),
            _member(each["member"]),
        )
        for each in given["tables"]
    ]
    return Manifest(
        release=_typed(given["release"], str),
        schema=_typed(given["schema"], str),
        made_at=_typed(given["made_at"], str),
        tables=tables,
        sequences={name: _typed(value, int) for name, value in given["sequences"].items()},
        shards=[_member(each) for each in given["shards"]],
    )
