"""Reading a list of kits, and making one with random codes."""

import io
import math
import secrets
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import pairwise

from policystore.errors import InputError, warn
from policystore.files import DataFrame, Location, coding
from policystore.files.rows import DataRow, listed
from policystore.files.table_reader import read_rows, source_name
from policystore.files.writing import write_csv
from policystore.trials.kits.stock import Kit

MOST_KITS = 20_000

_COLUMNS = {
    "kit": ("kit code", "kit number", "kit no", "kit id", "pack", "pack number", "code"),
    "arm": ("treatment", "group"),
    "site": ("centre", "center"),
}
_STATUS = {"status": ("kit status", "state", "usable")}
_GOOD = ("", "usable", "available", "released", "ok", "yes", "true", "1")
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"  # no vowels, so that no code is a word or a date
_PATTERNED = 4.0  # standard errors


def read_kits(given: Location | DataFrame, arms: Sequence[str]) -> list[Kit]:
    named, kits = {coding.patient_key(arm): arm for arm in arms}, []
    for row, code in _coded_rows(given, _COLUMNS | _STATUS):
        with row.blamed():
            if (status := row.cells.get("status", "")).casefold() not in _GOOD:
                raise InputError(
                    f"the kit {code!r} is marked {status!r:.40}; list only kits that can be given, "
                    "and any others in a file of their own, with --unusable"
                )
            arm = named.get(coding.patient_key(coding.unshielded(row.cells["arm"])))
            if arm is None:
                raise InputError(f"there is no arm {row.cells['arm']!r:.40}; write {listed(arms)}")
            site = coding.tidy_text(coding.unshielded(row.cells["site"]), "the site")
        kits.append(Kit(code, arm, site))
    if _order_tells(kits):
        warn(
            f"the codes in {source_name(given)} follow the arms in a pattern, so a site could tell "
            "them apart; `trial supply` writes a list with random codes"
        )
    return kits


def read_codes(given: Location | DataFrame) -> list[str]:
    return [code for _, code in _coded_rows(given, {"kit": _COLUMNS["kit"]})]


def _coded_rows(
    given: Location | DataFrame, columns: Mapping[str, Sequence[str]]
) -> Iterator[tuple[DataRow, str]]:
    rows = read_rows(given, columns, optional=_STATUS, limit=MOST_KITS)
    if not rows:
        raise InputError(f"{source_name(given)} lists no kits; add a row for each")
    lines: dict[str, int] = {}
    for row in rows:
        with row.blamed():
            code = coding.kit_code(coding.unshielded(row.cells["kit"]))
        if (first := lines.setdefault(coding.patient_key(code), row.line)) != row.line:
            raise row.error(
                f"the kit {code!r} is repeated from row {first}; give each its own code"
            )
        yield row, code


def _order_tells(kits: Sequence[Kit]) -> bool:
    """Whether, by their codes, a site's kits follow one another in arm far more or less often than
    chance would have it."""
    excess, variance = 0.0, 0.0
    for site in {kit.site for kit in kits}:
        own = sorted((kit for kit in kits if kit.site == site), key=lambda k: (len(k.code), k.code))
        arms = [kit.arm for kit in own]
        pairs = sum(math.perm(arms.count(arm), 2) for arm in set(arms))
        chance = pairs / max(math.perm(len(arms), 2), 1)
        excess += sum(one == other for one, other in pairwise(arms)) - (len(arms) - 1) * chance
        variance += (len(arms) - 1) * chance * (1 - chance)
    return abs(excess) > _PATTERNED * math.sqrt(variance) > 0


def practice_kits(kits: Sequence[Kit]) -> list[Kit]:
    """As many under other codes, so that a rehearsal's code break shows no real kit's arm."""
    numbers = secrets.SystemRandom().sample(range(1, len(kits) + 1), len(kits))
    return sorted(
        Kit(f"PRACTICE-{n}", kit.arm, kit.site) for n, kit in zip(numbers, kits, strict=True)
    )


def new_list(counts: Sequence[tuple[str, str, int]], taken: Container[str]) -> bytes:
    """CSV with so many kits for each site and arm. `taken` holds the keys of codes in use."""
    if (total := sum(count for *_, count in counts)) > MOST_KITS:
        raise InputError(
            f"{total:,} kits are needed, and a list holds {MOST_KITS:,}; supply in parts"
        )
    rows: dict[str, dict[str, object]] = {}
    for site, arm, count in counts:
        wanted = len(rows) + count
        while len(rows) < wanted:
            letters = "".join(secrets.choice(_LETTERS) for _ in range(3))
            code = f"{letters}-{secrets.randbelow(10_000):04}"
            if coding.patient_key(code) not in taken:
                rows.setdefault(code, {"kit": code, "arm": arm, "site": site})
    stream = io.StringIO()
    in_order = sorted(rows.values(), key=lambda row: (row["site"], row["kit"]))
    write_csv(stream, list(_COLUMNS), in_order)
    return stream.getvalue().encode("utf-8-sig")
