"""The files of SAS, SPSS and Stata, with their labels and their own missing values."""

import pickle
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from policystore.errors import InputError, PolicyStoreError
from policystore.files.cells import DECLARED_MISSING, Columns, as_text
from policystore.files.rows import listed
from policystore.files.text import read_file

_KINDS = {
    "xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
    "sas7bdat": re.compile(rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf"),
    "sav": re.compile(rb"\$FL[23]"),
    "dta": re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0"),
}
_TRANSPORT_RECORD = 80
# The name is in the third record, and has room for 32 letters in version 8 of the format.
_MEMBER = re.compile(
    rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER.{126}SAS {5}(?P<name>\w{1,32}?)(?= |SASDATA)",
    re.DOTALL,
)
_MAKERS = {"xport": "SAS transport", "sas7bdat": "SAS", "sav": "SPSS", "dta": "Stata"}

# pyreadstat's C code can crash on a damaged file, so it gets a process of its own.
_READER = """
import io, pickle, sys
sys.path[:], kind, data, options = pickle.load(sys.stdin.buffer)
import pyreadstat
try:
    answer = getattr(pyreadstat, f"read_{kind}")(io.BytesIO(data), output_format="dict", **options)
except Exception as error:  # besides its own errors, it lets those of decoding through
    answer = str(error)
pickle.dump(answer, sys.stdout.buffer)
"""


def package_of(data: bytes) -> str | None:
    """The kind of file, by its first bytes, if one of the packages wrote it."""
    return next((kind for kind, start in _KINDS.items() if start.match(data)), None)


def columns(
    source: str, data: bytes, kind: str, encoding: str | None, member: str | None
) -> Columns:
    """Only the dictionary is read now, and later only the columns that are wanted."""
    if kind == "xport":
        data = _one_member(source, data, member)

    def read(wanted: Sequence[int], most: int) -> list[list[str]]:
        names = [meta.column_names[at] for at in wanted]
        values, found = _load(source, data, kind, encoding, usecols=names, row_limit=most)
        if (length := len(values[names[0]])) < min(meta.number_rows or 0, most):
            raise InputError(f"{source} ends after {length:,} of its rows; copy it again")
        return [_texts(found, name, values[name]) for name in names]

    _, meta = _load(source, data, kind, encoding, metadataonly=True)
    if kind == "xport" and len(data) % _TRANSPORT_RECORD:  # it has no count of its rows
        raise InputError(f"{source} ends in the middle of a record; copy it again")
    sas = kind == "sas7bdat"
    formats = _catalogue(source, encoding) if sas else meta.value_labels
    labels, titles = {}, {}
    for at, name in enumerate(meta.column_names):
        format_name = meta.variable_to_label.get(name, "")
        own = formats.get(_without_width(format_name) if sas else format_name, {})
        labels[at] = {as_text(code): as_text(label) for code, label in own.items()}
        titles[at] = meta.column_names_to_labels.get(name) or ""
    return Columns(
        header=list(meta.column_names),
        length=meta.number_rows,
        read=read,
        titles=titles,
        labels=labels,
    )


def _one_member(source: str, data: bytes, wanted: str | None) -> bytes:
    """A transport file may hold several data sets, and pyreadstat runs them together."""
    found = [each for each in _MEMBER.finditer(data) if each.start() % _TRANSPORT_RECORD == 0]
    if len(found) < 2:
        return data
    names = [each["name"].decode(errors="replace").upper() for each in found]
    if (wanted or "").upper() not in names:
        raise InputError(f"{source} holds the data sets {listed(names)}; choose one with --sheet")
    starts, number = (
        [*(each.start() for each in found), len(data)],
        names.index(str(wanted).upper()),
    )
    return data[: starts[0]] + data[starts[number] : starts[number + 1]]


def _load(source: str, data: bytes, kind: str, encoding: str | None, **options: Any) -> Any:
    if kind in ("sas7bdat", "sav", "dta"):
        options["user_missing"] = True
    request = pickle.dumps((sys.path, kind, data, options | {"encoding": encoding}))
    done = subprocess.run([sys.executable, "-P", "-c", _READER], input=request, capture_output=True)
    if done.returncode == 1:  # Python itself gave up, which says nothing about the file
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise PolicyStoreError(f"pyreadstat could not be run to read {source}: {cause}")
    answer = "it crashed the reader" if done.returncode else pickle.loads(done.stdout)
    if isinstance(answer, str):
        raise InputError(
            f"{source} is not a readable {_MAKERS.get(kind, 'SAS')} file ({answer}); "
            "save it again, or give its encoding"
        )
    return answer


def _catalogue(source: str, encoding: str | None) -> dict[str, dict[object, str]]:
    """SAS keeps labels apart from the data: in a catalogue of the same name, or the library's."""
    path = Path(source).expanduser()
    for each in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if each.is_file():
            _, meta = _load(str(each), read_file(str(each)), "sas7bcat", encoding)
            return {_without_width(name): own for name, own in meta.value_labels.items()}
    return {}


def _without_width(sas_format: str) -> str:
    return sas_format.rstrip("0123456789.").upper()


def _texts(meta: Any, name: str, values: Sequence[object]) -> list[str]:
    letters = meta.missing_user_values.get(name, ())  # SAS's and Stata's .a to .z
    ranges = meta.missing_ranges.get(name, ())  # SPSS's

    def text(value: Any) -> str:
        if value in letters:
            return f".{value}"
        declared = value is not None and any(each["lo"] <= value <= each["hi"] for each in ranges)
        return as_text(value) + DECLARED_MISSING if declared else as_text(value)

    return list(map(text if letters or ranges else as_text, values))
