"""Which of some arms is the control, by its name."""

import re
from collections.abc import Iterable, Sequence
from string import ascii_uppercase

from policystore.files.cells import plain
from policystore.files.summary import Value

_CONTROLS = {
    *("control", "ctrl", "ctl", "con", "activecontrol", "comparator", "reference", "untreated"),
    *("placebo", "pbo", "plb", "plc", "pla", "plac", "sham", "vehicle", "saline", "dummy"),
    *("standard", "standardcare", "standardofcare", "soc", "standardtherapy", "standardtreatment"),
    *("usualcare", "uc", "careasusual", "cau", "treatmentasusual", "tau", "usualtreatment"),
    *("routinecare", "conventional", "bestsupportivecare", "bsc", "observation", "notreatment"),
    *("nointervention", "waitlist", "waitinglist", "waitlistcontrol", "waitinglistcontrol"),
}
_FILLER = re.compile(r"\b(group|arm|alone|only|matching|matched|[a-h]|\d+)\b")
_INERT = re.compile(r"\b(placebo|pbo|sham|vehicle)\b")


def named_control(names: Sequence[str]) -> str | None:
    """The one name that is usual for a control, if there is just one.

    `Placebo + care` is one if no other arm has a plainer claim, and `Drug + usual care` never is.
    """
    words = {name: re.sub(r"[\W_]+", " ", name.casefold()) for name in names}
    usual = [
        name
        for name in names
        if {plain(name), plain(_FILLER.sub("", words[name]))} & _CONTROLS
        or "(control)" in name.casefold()
    ]
    found = usual or [name for name in names if _INERT.search(words[name])]
    return found[0] if len(found) == 1 else None


def misplaced_control(names: Sequence[str], where: str = "--arms") -> str | None:
    """The doubt, if arms that should be listed control first seem not to be."""
    if (control := named_control(names)) in (None, names[0]):
        return None
    return (
        f"the first of the arms is the control, which makes that {names[0]} and not {control}; "
        f"if that is wrong, list {control} first in {where}"
    )


def arm_values(cells: Iterable[str], arms: Iterable[int], counts: Iterable[int]) -> list[Value]:
    """What each of these values means, given its arm, counted from the control."""
    return [
        Value("arm", cell, f"arm {ascii_uppercase[arm]}" if arm else "arm A, the control", count)
        for arm, cell, count in sorted(zip(arms, cells, counts, strict=True))
    ]
