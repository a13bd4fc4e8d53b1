"""A design's stopping rule, as its module in `policystore.looks` declares it.

Nothing else asks which module that is. A look is an interim analysis.
"""

from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class StoppingKeys(NamedTuple):
    """The keys of a design that one module reads. Giving the first of them chooses that module."""

    module: str
    keys: tuple[str, ...]
    example: str


STOPPING_RULES = [
    StoppingKeys("interim", ("interim",), "interim=0.01"),
    StoppingKeys("alpha_spending", ("looks", "level", "spend", "futility"), "looks=50%"),
]
"""If a design gives the first key of several, the last of them is chosen."""


def look_module(name: str) -> ModuleType:
    return import_module(f"policystore.looks.{name}")


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """The defaults are those of a design that has no look."""

    module: str = ""
    settings: tuple[tuple[str, float | str], ...] = ()
    """Its keys in the design's canonical string, without those that have their defaults."""
    steps: tuple[int, ...] = ()
    """The number of outcomes that each look waits for. All come before the end."""

    boundaries: tuple[float, ...] = ()
    """Of the statistic at each look, if they are fixed beforehand."""
    alpha_spent: tuple[float, ...] = ()
    """Or else the two-sided type I error that may have been spent by each look, and by the end.
    The forward pass then finds the boundaries, and the last of them is the design's final test."""

    one_sided: bool = False
    """The control never wins."""
    stops_reject: bool = False
    """Every stop counts as a rejection, whatever the final test then says."""
    binding: bool = False
    """A stop is part of the design, and not advice: a trial with no protocol stops at once."""
    caveat: str | None = None
    """What to tell whoever plans or starts such a trial."""

    def setting(self, key: str) -> float | str | None:
        return dict(self.settings).get(key)

    @property
    def futility(self) -> float:
        """The threshold for dropping an arm, or 0 if there is none."""
        return float(self.setting("futility") or 0)

    def without_futility(self) -> "Stopping":
        kept = tuple((key, value) for key, value in self.settings if key != "futility")
        return replace(self, settings=kept)
