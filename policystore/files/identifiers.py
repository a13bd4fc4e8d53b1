"""Identifiers that are different, but that a person could take for the same."""

import re
import unicodedata
from collections.abc import Mapping

# Cyrillic and Greek letters that are drawn like Latin ones, as capitals or as small letters.
_AS_LATIN = str.maketrans(
    "\u0430\u0432\u0441\u0501\u0435\u043d\u04bb\u0456\u0458\u043a\u043c\u043e\u0440\u051b\u0455"
    "\u0442\u0445\u0443\u03b1\u03b2\u03b5\u03b6\u03b7\u03b9\u03ba\u03bc\u03bd\u03bf\u03c1\u03c4"
    "\u03c5\u03c7",
    "abcdehhijkmopqstxyabezhikmnoptyx",
)
_MOST_KEPT = 20
_MISTYPED = re.compile(r"(?<![^\W\d_])o+(?=\d)|(?<=\d)o+(?![^\W\d_])")  # the letter for a zero


class Lookalikes:
    """Identifiers by their looks. Adding one, and asking of one, take constant time."""

    def __init__(self, known: Mapping[str, tuple[str, ...]] | None = None) -> None:
        self._known = dict(known or {})

    def copy(self) -> "Lookalikes":
        return Lookalikes(self._known)

    def add(self, patient: str) -> None:
        for key in _likenesses(patient):
            self._known[key] = (*self._known.get(key, ())[-_MOST_KEPT:], patient)

    def of(self, patient: str) -> list[str]:
        """The others that look like this one."""
        keys = _likenesses(patient)
        found = dict.fromkeys(each for key in keys for each in self._known.get(key, ()))
        return [each for each in found if each != patient and not _split_apart(keys, each)]


def likeness(code: str) -> str:
    """The same for codes that differ only in case, punctuation, leading zeros or a final `.0`."""
    return (_likenesses(code) or (code,))[-1]


def _split_apart(keys: tuple[str, ...], other: str) -> bool:
    """Whether they have as many numbers but not the same ones, as 1-11 and 11-1 have."""
    own, theirs = keys[1], _likenesses(other)[1]
    return own != theirs and own.count("/") == theirs.count("/")


def _likenesses(patient: str) -> tuple[str, ...]:
    """Keys, of which two identifiers share one if they look alike.

    They leave out case, accents, script, punctuation, leading zeros and a spreadsheet's `.0`.
    """
    bare = unicodedata.normalize("NFKD", patient).casefold().translate(_AS_LATIN)
    bare = "".join(each for each in bare if not unicodedata.combining(each))
    bare = _MISTYPED.sub(lambda found: "0" * len(found[0]), re.sub(r"(?<=\d)[.,]0+$", "", bare))
    parts = re.findall(r"\d+|[^\W\d_]", bare)
    if not parts:
        return ()
    return "".join(parts), "/" + "/".join(str(int(p)) if p.isdecimal() else p for p in parts)
