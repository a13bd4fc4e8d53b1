"""Coding what people type or save in a file: identifiers, names, reasons, arms and outcomes."""

import re
import string
import unicodedata
from collections.abc import Sequence
from numbers import Real

from policystore.errors import InputError
from policystore.files.reading import Row, read_number
from policystore.numerals import check_number
from policystore.system import user_name

LONGEST_NAME = 100
LONGEST_REASON = 1000

_BINARY = dict.fromkeys(("yes", "y", "true", "success"), 1)
_BINARY |= dict.fromkeys(("no", "n", "false", "failure", "fail"), 0)
_NO_OUTCOME = ("", "pending", "na", "n/a", "#n/a", "null", ".", "-")
_TRIAL_NAME = re.compile(r"[^\W_]([\w .-]{0,62}[^\W_])?")
_SHIELD = re.compile(r"""(^|;)'(?=[ "]*[=+@-])""")  # what an export puts before a formula


def tidy_text(text: str, what: str, longest: int = LONGEST_NAME) -> str:
    """One line of visible text, with single spaces. Anything else is refused."""
    if not isinstance(text, str):
        raise InputError(f"{what} must be text, not {type(text).__name__}; put it in quotes")
    tidy = text
    if len(text) <= 4 * longest:
        visible = "".join(each for each in text if unicodedata.category(each) != "Cf")
        tidy = " ".join(unicodedata.normalize("NFC", visible).split())
    if not tidy or len(tidy) > longest:
        raise InputError(f"{what} must have from 1 to {longest:,} characters")
    if not tidy.isprintable():
        raise InputError(f"{what} holds a character that cannot be shown; type it again")
    return tidy


def patient_id(text: str) -> str:
    return tidy_text(text, "a patient's identifier")


def patient_key(patient: str) -> str:
    """Identifiers that differ only in case, spaces or Unicode form have the same key."""
    folded = unicodedata.normalize("NFKC", patient).casefold()
    return "".join(unicodedata.normalize("NFKC", folded).split())


def trial_name(text: str) -> str:
    name = tidy_text(text, "a trial's name")
    if not _TRIAL_NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a trial; use up to 64 letters and digits, "
            "with spaces, dots, hyphens or underscores between them"
        )
    return name


def site_name(text: str | None) -> str | None:
    return None if text is None else tidy_text(text, "a site's name")


def reason_text(text: str | None) -> str | None:
    """The reason, or None for a blank one."""
    if text is None or (isinstance(text, str) and not text.strip()):
        return None
    return tidy_text(text, "a reason", LONGEST_REASON)


def actor_name(text: str | None) -> str:
    """Who is acting: by default the user of the operating system."""
    return tidy_text(user_name() if text is None else text, "the actor", 2 * LONGEST_NAME)


def read_outcome(value: str | float | None, kind: str) -> float | None:
    """1 or 0, or a number if `kind` is normal. None, or the word `pending`, means no outcome."""
    word = value.strip().casefold() if isinstance(value, str) else None
    if value is None or word == "pending":
        return None
    if hasattr(value, "item"):  # numpy's scalars
        value = value.item()
    if kind == "normal":
        if isinstance(value, bool):
            raise InputError(f"the outcome must be a finite number, not {value}")
        number = value if word is None else read_number(word, "the outcome")
        return check_number(number, "the outcome") + 0.0
    if word in _BINARY:
        return _BINARY[word]
    if word is not None and re.fullmatch("[01]([.,]0{1,2})?", word):
        return int(word[0])
    if isinstance(value, Real) and value in (0, 1):
        return int(value == 1)
    raise InputError(f"the outcome is {value!r:.40}; write 1 or 0, yes or no, success or failure")


def row_patient(row: Row) -> str:
    with row.blamed():
        return patient_id(_SHIELD.sub(r"\1", row.cells["patient"]))


def row_outcome(row: Row, kind: str) -> float | None:
    """The row's outcome, or None where the file marks it as missing."""
    if row.cells["outcome"].casefold() in _NO_OUTCOME:
        return None
    value = row.number("outcome") if kind == "normal" else row.cells["outcome"]
    with row.blamed():
        return read_outcome(value, kind)


def row_arm(row: Row, names: Sequence[str]) -> int:
    """The row's arm, counted from 0, given by its name or else by its letter."""
    text = row.cells["arm"]
    with row.blamed():
        key = patient_key(tidy_text(_SHIELD.sub(r"\1", text), "the arm"))
    for choices in (names, string.ascii_uppercase[: len(names)]):
        if key in (keys := [patient_key(each) for each in choices]):
            return keys.index(key)
    raise row.error(f"the arm is {text!r:.40}; write one of {', '.join(names)}")
