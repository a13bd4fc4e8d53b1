"""Results as tables: a data frame, a table in a notebook, and a short `repr`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from html import escape
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

from policystore.errors import PolicyStoreError

if TYPE_CHECKING:
    import pandas

_ROWS_SHOWN = 20
_LONGEST = 160  # characters of rows in a repr
_T = TypeVar("_T")

Row = Mapping[str, Any]


class Tabular:
    """A subclass gives its `_rows`, and may say more of them in `_summary` and `_remarks`."""

    def _rows(self) -> Sequence[Row]:
        raise NotImplementedError

    def _columns(self, rows: Sequence[Row]) -> list[str]:
        return list(dict.fromkeys(name for row in rows for name in row))

    def _shown(self, columns: list[str]) -> list[str]:
        """Those that a notebook has room for."""
        return columns

    def _summary(self) -> str:
        raise NotImplementedError

    def _remarks(self) -> Sequence[str]:
        """What nobody should read the table without."""
        return ()

    def to_pandas(self) -> pandas.DataFrame:
        """As a data frame. pandas is not installed with policystore."""
        try:
            import pandas
        except ImportError:
            raise PolicyStoreError("to_pandas needs pandas; run `pip install pandas`") from None
        rows = self._rows()
        rows, columns = list(map(dict, rows)), self._columns(rows)
        return pandas.DataFrame.from_records(rows, columns=columns, coerce_float=True)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _repr_html_(self) -> str:
        rows = self._rows()
        columns = self._columns(rows)
        shown = self._shown(columns)
        lines = [[f"<th>{escape(name)}</th>" for name in shown]]
        lines += [
            [f"<td>{_cell(row.get(name))}</td>" for name in shown] for row in rows[:_ROWS_SHOWN]
        ]
        remarks = [self._summary(), *self._remarks()]
        if len(rows) > _ROWS_SHOWN or shown != columns:
            remarks.append(f"to_pandas() has all {len(rows):,} rows and {len(columns)} columns.")
        body = "".join(f"<tr>{''.join(line)}</tr>" for line in lines)
        words = "".join(f"<p>{escape(each)}</p>" for each in remarks)
        # The class keeps a notebook from taking users' dollar signs for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{body}</table>{words}</div>'


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:z.4g}" if abs(value) < 1e3 else f"{value:.1f}"
    return "" if value is None else escape(str(value)[:200])


def flat(record: object) -> dict[str, Any]:
    """A dataclass's fields, one level deep."""
    return dict(vars(record))


class Rows(Tabular, list[_T]):
    """A list that is also a table. Its items are dicts or dataclasses."""

    def __init__(self, items: Any = (), columns: Sequence[str] | type = ()) -> None:
        """`columns` are names or a dataclass, and head the table even if it has no rows."""
        super().__init__(items)
        self._header = list(
            vars(columns)["__dataclass_fields__"] if isinstance(columns, type) else columns
        )

    def _rows(self) -> Sequence[Row]:
        return [self._row(each) for each in self]

    def _row(self, item: Any) -> Row:
        return flat(item) if is_dataclass(item) else item

    def _columns(self, rows: Sequence[Row]) -> list[str]:
        return super()._columns(rows) or self._header

    def _summary(self) -> str:
        return "1 row" if len(self) == 1 else f"{len(self):,} rows"

    def __repr__(self) -> str:
        first = list.__repr__(self[:_ROWS_SHOWN])
        if len(self) <= _ROWS_SHOWN and len(first) <= _LONGEST:
            return first
        return f"<{type(self).__name__}: {self._summary()}: {first[:_LONGEST]} ...>"

    def __str__(self) -> str:
        return list.__repr__(self)

    def _like(self, items: Iterable[_T]) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        twin.extend(items)
        return twin

    def copy(self) -> Self:
        return self._like(self)

    __copy__ = copy

    def __add__(self, other: list[Any]) -> Self:  # type: ignore[override]
        return self._like(list.__add__(self, other))

    @overload
    def __getitem__(self, at: SupportsIndex) -> _T: ...
    @overload
    def __getitem__(self, at: slice) -> Self: ...
    def __getitem__(self, at: SupportsIndex | slice) -> _T | Self:
        if isinstance(at, slice):
            return self._like(super().__getitem__(at))
        return super().__getitem__(at)
