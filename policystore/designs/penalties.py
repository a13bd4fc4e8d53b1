"""Penalties that a user attaches to states of their choice."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from policystore.designs.states import OF_AN_ARM, check_counts, state_columns
from policystore.errors import InputError

PenaltyRow = tuple[int, int, int, int, float]
MOST_PENALTIES = 1_000_000


@dataclass(frozen=True)
class Penalties:
    """Sorted rows (sA, fA, sB, fB, penalty), each penalty above 0 and taken off the state's value.

    Successes come first here, whichever way the design counts. A key names them by `digest`, so
    that it depends on what the file says and not on its name.
    """

    rows: tuple[PenaltyRow, ...] = field(repr=False)

    @classmethod
    def of(cls, rows: Iterable[Iterable[float]]) -> "Penalties":
        """The penalties in `rows`, in any order and of any numeric type."""
        typed = ((int(a), int(b), int(c), int(d), float(cost)) for a, b, c, d, cost in rows)
        return cls(tuple(sorted(row for row in typed if row[4])))

    @classmethod
    def read(cls, path: str, harm: bool = False) -> "Penalties":
        """The penalties in a file with the columns sA, fA, sB, fB and penalty.

        If the event is a `harm`, the file counts it first.
        """
        from policystore.files.table_reader import read_rows

        found: dict[tuple[int, ...], float] = {}
        columns = {**state_columns(2, harm), "penalty": ()}
        for row in read_rows(path, columns, positional=True, meant=OF_AN_ARM, limit=MOST_PENALTIES):
            *numbers, penalty = row.numbers(columns)
            with row.blamed():
                state = check_counts(numbers)
            if not 0 <= penalty <= 1e15:
                raise row.error("a penalty is the amount to subtract, from 0 to 1e15")
            if found.setdefault(state, penalty) != penalty:
                raise row.error("this state already has another penalty; keep one of the rows")
        if not found:
            raise InputError(f"{path} lists no states; add rows or leave out penalties")
        order = (1, 0, 3, 2) if harm else range(4)
        return cls.of((*(state[at] for at in order), cost) for state, cost in found.items())

    @cached_property
    def digest(self) -> str:
        text = "".join(f"{a},{b},{c},{d},{cost!r}\n" for a, b, c, d, cost in self.rows)
        return "sha256:" + hashlib.sha256(text.encode()).hexdigest()[:32]
