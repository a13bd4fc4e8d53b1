"""Reading users' tables and coding their values; writing files safely.

`table_reader` finds the header and the rows in any format that `text`, `workbook`, `sas_spss_stata`
or `frames` opens. `patient_file` picks a trial's rows from such a table, and `outcome_codes`,
`arms`, `order` and `identifiers` say what their cells mean, or what is in doubt.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeGuard

Location = str | os.PathLike[str]
Listed = str | float | Iterable[str | float] | None
"""A value as a file holds it, or several."""
Conditions = str | Sequence[str] | Mapping[str, Listed] | None
"""`COLUMN=VALUE`, several of those, or each column's value or values."""


class Endpoint(NamedTuple):
    """What a design says of its outcomes."""

    kind: str  # binary or normal
    lower_is_better: bool
    direction_stated: bool


class DataFrame(Protocol):
    """A data frame of pandas, Polars, PyArrow or the like."""

    @property
    def columns(self) -> Any: ...


def is_frame(given: object) -> TypeGuard[DataFrame]:
    return hasattr(type(given), "columns")


def full_path(path: Location) -> Path:
    return Path(path).expanduser().absolute()
