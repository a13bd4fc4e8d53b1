"""The views gain the overall rejection rate, the delay as a number, and the keys of a design."""

import re

from alembic import op

revision = "0006"
down_revision = "0005"


def _written(key: str, design: str = "design") -> str:
    return f"substring({design} FROM '[:,]{key}=([^,]*)')"


def _key(name: str, applies: str, default: str, kind: str = "float8") -> tuple[str, str, str]:
    """A canonical string leaves out the keys that have their defaults, so those are put back."""
    value = f"coalesce({_written(name)}::{kind}, {default})"
    comment = f"The key {name} of the design, or its default; null if the design has no such key"
    return f"key_{name}", f"CASE WHEN {applies} THEN {value} END", comment


def _overall(figures: str) -> str:
    # Rows from before this measure lack it. With no look it is the same as reject.
    name = "CASE WHEN interim IS NULL THEN 'reject' ELSE 'reject_overall' END"
    return f"({figures} ->> {name})::float8"


RECURSION = "family IN ('dp', 'rdp', 'crdp', 'oidp')"
FORWARD = "family IN ('flgi', 'cflgi', 'flgi-hz')"
UNKNOWN_VARIANCE = f"outcome = 'normal' AND {_written('sigma')} IS NULL"

RESULTS = (
    ("reject_overall", _overall("measures"), "The chance that a look stops or the test rejects"),
    ("reject_overall_se", _overall("standard_errors"), "Monte Carlo error of reject_overall"),
    ("delay_kind", "split_part(delay, ':', 1)", "fixed or geometric; null if there is no delay"),
    (
        "delay_patients",
        "coalesce(split_part(delay, ':', 2)::float8, 0)",
        "The delay in patients, or its mean; 0 for immediate outcomes",
    ),
    _key("better", "true", "'higher'", "text"),
    _key("sigma", "true", "NULL"),
    _key("penalty", "min_per_arm > 0", "greatest(horizon, size) + after_trial"),
    _key("penalties", RECURSION, "NULL", "text"),
    _key("optimism", RECURSION, "CASE family WHEN 'oidp' THEN '1' ELSE '0' END", "text"),
    _key("eps", RECURSION, "CASE precision WHEN 'float32' THEN 1e-7 ELSE 1e-14 END"),
    _key("anticipate", RECURSION, "false", "boolean"),
    _key("p", "family = 'fixed' AND arms = 2", "0.5"),
    _key("u", "family = 'rpw'", "1"),
    _key("alpha", "family = 'rpw'", "0"),
    _key("beta", "family = 'rpw'", "1"),
    _key("gamma", "family IN ('rsihr', 'yw')", "100"),
    _key("epsilon", "family = 'yw'", "0.25"),
    _key("c", "family = 'thompson'", "'1'", "text"),
    _key("paths", FORWARD, "'auto'", "text"),
    _key("index_at_2", f"({FORWARD} OR family = 'gittins') AND {UNKNOWN_VARIANCE}", "65.58475"),
    *(
        (
            f"key_prior_{arm}",
            f"CASE WHEN arms >= {number} THEN coalesce({_written(f'prior_{arm}')}, "
            f"{_written('prior')}, CASE WHEN prior_a IS NULL THEN NULL "
            "WHEN outcome = 'binary' THEN 'uniform' "
            "WHEN family IN ('fixed', 'blocks', 'gwise') THEN 'vague' "
            f"WHEN {UNKNOWN_VARIANCE} THEN '0:1:2' ELSE '0:1' END) END",
            f"The prior of arm {arm.upper()} as a design string writes it",
        )
        for number, arm in enumerate("cdefgh", start=3)
    ),
)
POLICIES = (("key_penalties", _written("penalties", "key"), "The digest of a list of penalties"),)


def upgrade() -> None:
    connection = op.get_bind()
    for view, columns in (("results", RESULTS), ("policies", POLICIES)):
        # Replacing a view keeps its grants and comments, and the views that users built on it.
        before = connection.exec_driver_sql(f"SELECT pg_get_viewdef('{view}'::regclass)").scalar()
        selected, table = re.split(r"\s+FROM\s+", str(before))
        added = "".join(f", {source} AS {name}" for name, source, _ in columns)
        comments = (f"COMMENT ON COLUMN {view}.{name} IS '{text}';" for name, _, text in columns)
        connection.exec_driver_sql(
            f"CREATE OR REPLACE VIEW {view} AS {selected}{added} FROM {table} {' '.join(comments)}"
        )
