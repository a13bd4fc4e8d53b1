"""Writing results as JSON that any parser accepts, and as CSV that is safe in a spreadsheet."""

import csv
import dataclasses
import json
import math
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

from policystore.errors import ConflictError, InputError
from policystore.files import Location, full_path
from policystore.system import sync, sync_entry

# Where a formula could begin: at the start of a cell, or after a separator at which a spreadsheet
# set up for another country splits the line, quotes or no quotes.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+@-])')


def plain(value: object) -> Any:
    """The value in JSON's own types. A number that is not finite becomes None."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return int(value)
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime):
        return (value.astimezone(UTC) if value.tzinfo else value).isoformat().replace("+00:00", "Z")
    if hasattr(value, "tolist"):  # numpy's arrays and scalars
        return plain(value.tolist())
    return str(value)


def to_json(value: object) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


def write_json_list(stream: TextIO, items: Iterable[object]) -> None:
    """Write what `to_json` would of a list, without holding it."""
    before = "["
    for item in items:
        stream.write(f"{before}\n{to_json(item)}".replace("\n", "\n  "))
        before = ","
    stream.write("[]\n" if before == "[" else "\n]\n")


def write_csv(stream: TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write a header and rows. Text that a spreadsheet would run gets an apostrophe in front."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    value = plain(value)
    if isinstance(value, list | dict):
        value = json.dumps(value)
    return _FORMULA_START.sub(r"\g<0>'", value) if isinstance(value, str) else value


@contextmanager
def new_file(path: Location, *, overwrite: bool = False, mode: int = 0o666) -> Iterator[Path]:
    """A scratch file to fill, which takes the place of `path` only once it is whole."""
    target = full_path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file; give the name of a file to write")
    if target.exists() and target.stat().st_size and not overwrite:
        raise ConflictError(f"{path} exists; choose another name, or replace it with --force")
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        scratch.touch(mode, exist_ok=False)
        try:
            yield scratch
            sync(scratch)
            scratch.replace(target)
            sync_entry(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; check the folder and its free space"
        ) from None
