"""How a trial's data were read, as an analysis or an import reports it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Value:
    """One of the distinct values of the arm or the outcome, and what it was taken to mean."""

    of: str  # arm or outcome
    value: str
    meaning: str
    count: int


@dataclass(frozen=True)
class Reading:
    """How the data were read. `columns` gives the heading of each column that was used."""

    source: str
    columns: dict[str, str]
    rows: str  # which of them were used
    values: list[Value]
    control: str
    order: str
