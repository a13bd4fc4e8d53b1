"""Reading a list of kits. Nothing in it that may call a kit unfit is passed over."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from policystore.errors import InputError, warn
from policystore.files import Conditions, DataFrame, Location, coding, order, visits
from policystore.files.arms import arm_values
from policystore.files.cells import plain
from policystore.files.identifiers import likeness
from policystore.files.rows import DataRow, listed
from policystore.files.summary import Reading
from policystore.files.table_reader import DataTable, WantedColumns, clue, read_table, with_labels
from policystore.trials.kits.codes import MOST_KITS, mangling, one_for_each_arm, tell_the_arms
from policystore.trials.kits.stock import Kit

_THINGS = ("kit", "pack", "medication", "med", "bottle", "box", "vial")
_NUMBERS = ("code", "number", "num", "no", "id")
_OTHER_NAMES = {
    "kit": ("pack", *(f"{thing} {number}" for thing in _THINGS for number in _NUMBERS)),
    "arm": ("treatment", "group", "treatment group", "treatment arm", "trt"),
    "site": ("centre", "center"),
    "expiry": (
        *("expiry date", "expiration", "expiration date", "date of expiry", "expires"),
        *("exp", "exp date", "use by", "use by date", "use before", "retest date"),
    ),
}
_RARER_NAMES = {
    "kit": ("code",),
    "arm": ("kit type", "product"),
    "site": tuple(f"{site} {word}" for site in ("site", "centre") for word in ("name", *_NUMBERS)),
    "expiry": (),
}
_UNFIT = re.compile(
    r"quarant|damag|recall|expired|broken|cracked|reject|destroy|unusable|unfit|blocked|excursion|"
    r"\b(on ?hold|hold|lost|do not|not (for|to be) use)",
    re.IGNORECASE,
)
_OF_STATUS = re.compile(
    r".*(status|usable|released?|condition|disposition|available)|(kit)?state|q[acp]"
)
_OF_EXPIRY = re.compile(r".*(expir[yae]|useby|retest|shelflife|validuntil).*")
_GOOD = (
    "",
    "usable",
    "available",
    "released",
    "ok",
    "yes",
    "y",
    "true",
    "1",
    "good",
    "approved",
    "in stock",
)
_NOT_SO = ("", "no", "n", "false", "0", "none")


@dataclass(frozen=True, kw_only=True)
class PackingList:
    """`named` has the user's own name for any of the columns kit, arm, site and expiry."""

    given: Location | DataFrame
    named: Mapping[str, str | None] = field(default_factory=dict)
    where: Conditions = None
    sheet: str | None = None
    encoding: str | None = None

    def kits(self, arms: Sequence[str]) -> tuple[list[Kit], Reading]:
        """Those to add."""
        table, rows, others = self._read(("kit", "arm", "site", "expiry"))
        _refuse_unfit(table, rows, others)
        named = {coding.patient_key(arm): arm for arm in arms}
        expiries: Sequence[str | None] = [None] * len(rows)
        if "expiry" in table.headings:
            expiries = order.last_days(rows, "expiry", table.headings["expiry"])
        kits = []
        for row, code, expiry in zip(rows, _codes(rows), expiries, strict=True):
            with row.blamed():
                if damage := mangling(code):
                    raise InputError(damage)
                arm = named.get(coding.patient_key(coding.unshielded(row.cells["arm"])))
                if arm is None:
                    raise InputError(
                        f"there is no arm {row.cells['arm']!r:.40}; write {listed(arms)}"
                    )
                site = coding.tidy_text(coding.unshielded(row.cells["site"]), "the site")
            kits.append(Kit(code, arm, site, expiry))
        if tell_the_arms(kits):
            warn(
                f"the codes in {table.source} follow the arms in a pattern, so a site could tell "
                "them apart; `trial supply` writes a list with random codes"
            )
        if one_for_each_arm(kits, expiries):
            warn(
                f"each arm in {table.source} has an expiry date of its own, so a site could tell "
                "them apart; label and list every kit with the earliest"
            )
        counts = Counter(kit.arm for kit in kits)
        values = arm_values(counts, map(arms.index, counts), counts.values())
        return kits, replace(self._reading(table, rows), values=values)

    def codes(self, usable: bool) -> tuple[list[str], Reading]:
        """Those to mark. An inventory is no such list, unless each of its rows says the same."""
        table, rows, others = self._read(("kit",))
        for key in others:
            verdicts = {_verdict(table.headings[key], row.cells[key]) for row in rows}
            if verdicts not in ({None}, {"fit" if usable else "unfit"}):
                raise InputError(
                    f"{table.source} has the column {table.headings[key]!r:.42}, with "
                    f"{listed(row.cells[key] for row in rows)}, so none was marked; choose the "
                    f"kits with --where '{table.headings[key]}=VALUE', or list only those to mark"
                )
        return list(_codes(rows)), self._reading(table, rows)

    def _read(self, columns: Sequence[str]) -> tuple[DataTable, list[DataRow], list[str]]:
        """The table, its chosen rows, and the keys of the columns that nobody has vouched for."""
        heads = {key: self.named.get(key) or key for key in columns}
        usual = [key for key in columns if not self.named.get(key)]
        wanted = WantedColumns(
            columns={
                head: _OTHER_NAMES[key] if key in usual else () for key, head in heads.items()
            },
            optional=["expiry"] if "expiry" in usual else [],
            rarer={key: _RARER_NAMES[key] for key in usual},
            clues=lambda heading: True,
            remedy=f"add one, or name yours with {', '.join(f'--{key}-column' for key in columns)}",
        )
        table = read_table(self.given, wanted, self.encoding, self.sheet, MOST_KITS)
        table = table.renamed({head: key for key, head in heads.items()})
        if table.filtered:
            raise InputError(
                f"{table.source} is filtered or has hidden rows, so which kits are meant is "
                "unclear; clear the filter, and then delete the other rows or choose with --where"
            )
        warn(*table.doubts)
        serial = all(row.cells["kit"] == str(at) for at, row in enumerate(table.rows, start=1))
        if "kit" in usual and plain(table.headings["kit"]) == "code" and serial:
            raise InputError(
                f"the column {table.headings['kit']!r} of {table.source} only numbers the rows; "
                "name the column of the codes that are on the kits with --kit-column"
            )
        where = visits.read_conditions(self.where)
        conditions = {table.clue_named(name, "--where"): values for name, values in where.items()}
        rows = with_labels(
            table, list(filter(visits.conditions(table, conditions), table.rows)), table.headings
        )
        if not rows:
            raise InputError(f"{table.source} lists no kits; add a row for each")
        in_use = {table.headings[key] for key in columns if key in table.headings}
        others = [clue(each) for each in table.header if each not in in_use]
        return table, rows, [key for key in others if key not in conditions]

    def _reading(self, table: DataTable, rows: Sequence[DataRow]) -> Reading:
        where = visits.read_conditions(self.where).items()
        chosen = " and ".join(f"{name} is {' or '.join(values)}" for name, values in where)
        return Reading(
            source=table.source,
            columns={key: name for key, name in table.headings.items() if key != clue(name)},
            rows=f"{len(rows):,} of {len(table.rows):,}, where {chosen}"
            if chosen
            else f"all {len(rows):,}",
            values=[],
            control="",
            order="",
        )


def _verdict(heading: str, cell: str) -> Literal["fit", "unfit", "unclear"] | None:
    """What a cell of another column says of its kit; None if it says nothing."""
    if _UNFIT.search(heading.replace("_", " ")):
        return "fit" if cell.casefold() in _NOT_SO else "unfit"
    if _UNFIT.search(cell):
        return "unfit"
    if _OF_STATUS.fullmatch(plain(heading)):
        return "fit" if cell.casefold() in _GOOD else "unclear"
    return None


def _refuse_unfit(table: DataTable, rows: Sequence[DataRow], keys: Sequence[str]) -> None:
    for key in keys:
        heading = table.headings[key]
        if _OF_EXPIRY.fullmatch(plain(heading)) and not _UNFIT.search(heading):
            raise InputError(
                f"the column {heading!r:.42} of {table.source} may give the kits' expiry; name it "
                "with --expiry-column, or remove it"
            )
        for row in rows:
            if _verdict(heading, row.cells[key]) in ("unfit", "unclear"):
                raise row.error(
                    f"the kit {row.cells['kit']!r:.40} is marked {row.cells[key]!r:.40} under "
                    f"{heading!r:.42}; list only kits that can be given, or choose those with "
                    f"--where '{heading}=VALUE'"
                )


def _codes(rows: Sequence[DataRow]) -> Iterator[str]:
    lines: dict[str, int] = {}
    for row in rows:
        with row.blamed():
            code = coding.kit_code(coding.unshielded(row.cells["kit"]))
        if (first := lines.setdefault(likeness(code), row.line)) != row.line:
            raise row.error(
                f"the kit {code!r} is repeated from row {first}; give each its own code"
            )
        yield code
