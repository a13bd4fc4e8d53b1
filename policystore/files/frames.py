"""Data frames, of any library that narwhals knows."""

from collections.abc import Sequence
from typing import Any, cast

from policystore.errors import InputError
from policystore.files import DataFrame
from policystore.files.cells import Columns, as_text


def columns(frame: DataFrame) -> Columns:
    import narwhals

    native = cast(Any, frame)
    try:
        names = getattr(getattr(native, "index", None), "names", ())
        if apart := [name for name in names if name and name not in native.columns]:
            native = native.reset_index(apart)  # pandas keeps a named index apart from the columns
        table = narwhals.from_native(native, eager_only=True)
    except (TypeError, ValueError, narwhals.exceptions.NarwhalsError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"the data frame cannot be read ({reason}); give one that is in memory, with a name "
            "for each column"
        ) from None

    def read(wanted: Sequence[int], most: int) -> list[list[str]]:
        chosen = (table.get_column(table.columns[at]).head(most) for at in wanted)
        return [
            [
                "" if absent else as_text(value)
                for value, absent in zip(each.to_list(), each.is_null().to_list(), strict=True)
            ]
            for each in chosen
        ]

    return Columns(list(map(str, table.columns)), len(table), read)
