"""One reference figure beside ours, and the groups of such checks."""

import csv
import importlib
from dataclasses import dataclass
from pathlib import Path

_HERE = Path(__file__).parent
GROUPS = sorted(path.stem for path in (_HERE / "groups").glob("[!_]*.py"))


@dataclass(frozen=True)
class Check:
    source: str
    what: str
    expected: float
    found: float | None
    tolerance: float

    @property
    def passed(self):
        return self.found is not None and abs(self.found - self.expected) <= self.tolerance

    def __str__(self):
        return (
            f"{self.source}: {self.what} is {self.found}, "
            f"expected {self.expected} ± {self.tolerance}"
        )


def read_reference(name):
    with (_HERE.parent / "reference" / name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def checks_of(group, catalog, sample):
    """A group is a module in `groups` with `checks(catalog, sample)`, which yields `Check`s."""
    return importlib.import_module(f"tests.validation.groups.{group}").checks(catalog, sample)
