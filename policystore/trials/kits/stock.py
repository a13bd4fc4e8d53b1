"""Which kits each site has. The choice of a kit, in log-format.md, rests on the order kept here."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from typing import NamedTuple

from policystore.files.coding import patient_key


class Kit(NamedTuple):
    code: str
    arm: str
    site: str
    given: bool = False
    usable: bool = True

    @property
    def on_shelf(self) -> bool:
        return self.usable and not self.given


class Stock:
    """Codes and sites that differ only in case or spaces are the same."""

    def __init__(self, kits: Iterable[Kit] = ()) -> None:
        self.kits: dict[str, Kit] = {}
        self.sites: dict[str, str] = {}
        self._shelves: dict[tuple[str, str], tuple[str, ...]] = {}
        self.add(kits)

    def copy(self) -> "Stock":
        twin = Stock()
        twin.kits, twin.sites = self.kits.copy(), self.sites.copy()
        twin._shelves = self._shelves.copy()
        return twin

    def find(self, code: str) -> Kit | None:
        return self.kits.get(patient_key(code))

    def shelf(self, site: str, arm: str) -> tuple[str, ...]:
        """The codes of the kits that can be given, sorted."""
        return self._shelves.get((patient_key(site), arm), ())

    def supplied(self) -> dict[str, str]:
        """The sites by their keys, but for those whose every kit has been taken out of use."""
        stocked = {site for (site, _), codes in self._shelves.items() if codes}
        return {key: site for key, site in self.sites.items() if key in stocked}

    def add(self, kits: Iterable[Kit]) -> None:
        new: dict[tuple[str, str], list[str]] = {}
        for kit in kits:
            site = self.sites.setdefault(patient_key(kit.site), kit.site)
            self.kits[patient_key(kit.code)] = kit._replace(site=site)
            new.setdefault((patient_key(site), kit.arm), []).append(kit.code)
        for place, codes in new.items():
            self._shelves[place] = tuple(sorted([*self._shelves.get(place, ()), *codes]))

    def mark(self, code: str, given: bool | None = None, usable: bool | None = None) -> None:
        old = self.kits[patient_key(code)]
        new = self.kits[patient_key(code)] = old._replace(
            given=old.given if given is None else given,
            usable=old.usable if usable is None else usable,
        )
        shelf = list(self.shelf(old.site, old.arm))
        if old.on_shelf:
            del shelf[bisect_left(shelf, old.code)]
        if new.on_shelf:
            insort(shelf, new.code)
        self._shelves[patient_key(old.site), old.arm] = tuple(shelf)
