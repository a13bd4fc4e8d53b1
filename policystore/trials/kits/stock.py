"""Which kits each site has. The choice of a kit, in log-format.md, rests on the order kept here."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from policystore.files.coding import patient_key
from policystore.files.identifiers import likeness


class Kit(NamedTuple):
    code: str
    arm: str
    site: str
    expiry: str | None = None  # the last day on which it may be given
    given: bool = False
    usable: bool = True

    @property
    def on_shelf(self) -> bool:
        return self.usable and not self.given

    def expired(self, day: str) -> bool:
        return self.expiry is not None and self.expiry < day


class Stock:
    """Codes and sites that differ only in case or spaces are the same.

    Codes that only look alike, as 0267 and 267 do, are one physical kit too. None is added now, but
    a log of format 2 may hold such twins, and its audit must keep them apart.
    """

    def __init__(self, kits: Iterable[Kit] = ()) -> None:
        self.kits: dict[str, Kit] = {}
        self.sites: dict[str, str] = {}
        self._shelves: dict[tuple[str, str], tuple[str, ...]] = {}
        self._alike: dict[str, tuple[str, ...]] = {}  # the keys in `kits`, by their likeness
        self._twinned: frozenset[str] = frozenset()  # the likenesses that several have
        self._expiries: dict[str, str] = {}  # by code, of those that have one
        self.add(kits)

    def copy(self) -> "Stock":
        """Only `add` changes the rest, and it replaces them."""
        twin = Stock()
        vars(twin).update(vars(self), kits=self.kits.copy(), _shelves=self._shelves.copy())
        return twin

    def find(self, code: str) -> Kit | None:
        return self.kits.get(patient_key(code))

    def alike(self, code: str) -> list[Kit]:
        return [self.kits[key] for key in self._alike.get(likeness(code), ())]

    def spelling(self, code: str) -> str:
        """That of the kit which this code looks like, if the stock has one."""
        found = self.find(code) or next(iter(self.alike(code)), None)
        return found.code if found else code

    def surplus_twins(self) -> list[str]:
        """The codes to take off the shelves, so that no physical kit is given twice or unfit."""
        surplus = []
        for twins in (self._alike[each] for each in sorted(self._twinned)):
            shelved = [self.kits[key].code for key in twins if self.kits[key].on_shelf]
            surplus += shelved[1:] if len(shelved) == len(twins) else shelved
        return surplus

    def shelf(self, site: str, arm: str, day: str) -> Sequence[str]:
        """The codes of the kits that can be given on this day, sorted."""
        codes = self._shelves.get((patient_key(site), arm), ())
        if not self._expiries:
            return codes
        return [code for code in codes if self._expiries.get(code, day) >= day]

    def supplied(self) -> dict[str, str]:
        """The sites by their keys, but for those whose every kit has been taken out of use."""
        stocked = {site for (site, _), codes in self._shelves.items() if codes}
        return {key: site for key, site in self.sites.items() if key in stocked}

    def add(self, kits: Iterable[Kit]) -> None:
        """A kit that is listed again with no expiry keeps the one that it had."""
        self.sites, self._alike = self.sites.copy(), self._alike.copy()
        self._expiries = self._expiries.copy()
        new: dict[tuple[str, str], list[str]] = {}
        for kit in kits:
            key, site = (
                patient_key(kit.code),
                self.sites.setdefault(patient_key(kit.site), kit.site),
            )
            if key not in self.kits:
                looks = likeness(kit.code)
                self._alike[looks] = (*self._alike.get(looks, ()), key)
            expiry = kit.expiry or self.kits.get(key, kit).expiry
            self.kits[key] = kit._replace(site=site, expiry=expiry)
            if expiry:
                self._expiries[kit.code] = expiry
            new.setdefault((patient_key(site), kit.arm), []).append(kit.code)
        for place, codes in new.items():
            self._shelves[place] = tuple(sorted([*self._shelves.get(place, ()), *codes]))
        self._twinned = frozenset(looks for looks, keys in self._alike.items() if len(keys) > 1)

    def mark(self, code: str, given: bool | None = None, usable: bool | None = None) -> None:
        old = self.kits[patient_key(code)]
        new = self.kits[patient_key(code)] = old._replace(
            given=old.given if given is None else given,
            usable=old.usable if usable is None else usable,
        )
        place = patient_key(old.site), old.arm
        shelf = list(self._shelves[place])
        if old.on_shelf:
            del shelf[bisect_left(shelf, old.code)]
        if new.on_shelf:
            insort(shelf, new.code)
        self._shelves[place] = tuple(shelf)
