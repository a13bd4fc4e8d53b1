"""Multipliers, dropout and accrual; the view `plans`; and other views' columns for planning."""

import re

from alembic import op

revision = "0007"
down_revision = "0006"

SCHEMA = """
CREATE TABLE multiplier_set (digest text PRIMARY KEY, body text NOT NULL);

CREATE TABLE stored_plan (
    key text PRIMARY KEY,
    task text NOT NULL,
    answer jsonb NOT NULL,
    version text NOT NULL,
    computed_at timestamptz NOT NULL DEFAULT now()
);

COMMENT ON COLUMN jobs.task IS 'solve, evaluate, simulate, size or tune';

ALTER TABLE stored_result
    ADD COLUMN dropout double precision[],
    ADD COLUMN accrual double precision,
    ADD COLUMN follow_up double precision;
"""


def _written(key: str, design: str = "design") -> str:
    return f"substring({design} FROM '[:,]{key}=([^,]*)')"


def _key(name: str, applies: str, default: str, kind: str = "float8") -> tuple[str, str, str]:
    value = f"coalesce({_written(name)}::{kind}, {default})"
    comment = f"The key {name} of the design, or its default; null if the design has no such key"
    return f"key_{name}", f"CASE WHEN {applies} THEN {value} END", comment


def _measure(name: str, comment: str) -> tuple[tuple[str, str, str], ...]:
    return (
        (name, f"(measures ->> '{name}')::float8", comment),
        (f"{name}_se", f"(standard_errors ->> '{name}')::float8", f"Monte Carlo error of {name}"),
    )


LOOKS = f"{_written('looks')} IS NOT NULL"

RESULTS = (
    *_measure("guess_rate", "The share of allocations that one who knows the design would guess"),
    *_measure("duration_days_mean", "From opening until the last outcome is due"),
    ("dropout", "dropout", "The chance for each arm that an outcome never comes; null for none"),
    ("dropout_a", "coalesce(dropout[1], 0)", "That chance on arm A"),
    ("dropout_b", "coalesce(dropout[2], 0)", "That chance on arm B"),
    ("accrual", "accrual", "Patients a day; null if arrivals were not simulated"),
    ("follow_up", "follow_up", "Days from allocation to outcome; null for none"),
    _key("looks", "true", "NULL", "text"),
    _key("level", LOOKS, "0.05"),
    _key("spend", LOOKS, "'obf'", "text"),
    _key("futility", "true", "NULL"),
    _key("floor", "family IN ('thompson', 'trippa')", "0"),
    _key("length", "family = 'blocks'", "'auto'", "text"),
    _key("ratio", "family = 'blocks'", "'equal'", "text"),
    _key("multipliers", "true", "NULL", "text"),
)
POLICIES = (
    ("key_multipliers", _written("multipliers", "key"), "The digest of a constrained design"),
)


def _field(path: str, kind: str = "float8", of: str = "answer") -> str:
    return f"({of} #>> '{{{path}}}')::{kind}"


def _either(size: str, tune: str) -> str:
    return f"CASE task WHEN 'size' THEN {size} ELSE {tune} END"


def _chosen(name: str, kind: str = "float8") -> str:
    nearest = (_field(f"{each},{name}", kind) for each in ("best", "most_powerful"))
    return _either(_field(name, kind), f"coalesce({', '.join(nearest)})")


PLANS = (
    ("task", "task", "size, tune or constrained"),
    ("design", _chosen("design", "text"), "The answer, or the nearest if it is not reached"),
    ("n", _field("n", "int"), "Its patients; null if no size reaches the power"),
    (
        "reached",
        _either(f"{_field('n', 'int')} IS NOT NULL", _field("reached", "boolean")),
        "Whether the target power is reached",
    ),
    ("target_power", _field("target_power"), "The least that was asked for in any scenario"),
    ("power", _chosen("power"), "The least in any scenario"),
    ("keeps_level", _chosen("keeps_level", "boolean"), "Whether the type I error is within alpha"),
    ("type_i_error_max", _chosen("type_i_error_max"), "The largest when the arms are equal"),
    (
        "successes_mean",
        _either(_field("successes_mean"), _chosen("successes")),
        "For size, in the weakest scenario; otherwise the mean over the scenarios",
    ),
    ("equal_n", _field("equal_randomisation,n", "int"), "For size, that of equal randomisation"),
    (
        "equal_successes_mean",
        _either(*(_field(f"equal_randomisation,{x}") for x in ("successes_mean", "successes"))),
        "The same as successes_mean, under equal randomisation",
    ),
    (
        "gap",
        _field("gap"),
        "The successes by which a constrained design may fall short of the best",
    ),
    ("theta_a", _field("scenarios,0,0"), "The rate or mean of A in the first scenario"),
    ("theta_b", _field("scenarios,0,1"), "That of B"),
    ("test", _field("test", "text"), "The final test"),
    ("alpha", _field("alpha"), "Its level"),
    ("conditions", _field("conditions", "text"), "Any delay, accrual and dropout, in words"),
    ("answer", "answer", "All of it, as the JSON of the command"),
    ("version", "version", "The release that found it"),
    ("computed_at", "computed_at", "When it was first found"),
)

# Whoever may read results may read plans.
READERS = """
DO $$ DECLARE reader text; BEGIN
    FOR reader IN SELECT grantee::regrole::text FROM pg_class, aclexplode(relacl)
        WHERE oid = 'results'::regclass AND privilege_type = 'SELECT' AND grantee <> 0
    LOOP EXECUTE 'GRANT SELECT ON plans TO ' || reader; END LOOP;
END $$
"""


def upgrade() -> None:
    op.execute(SCHEMA)
    connection = op.get_bind()
    listed = ", ".join(f"{source} AS {name}" for name, source, _ in PLANS)
    connection.exec_driver_sql(f"CREATE VIEW plans AS SELECT {listed} FROM stored_plan")
    op.execute(READERS)
    op.execute("COMMENT ON VIEW plans IS 'One row for each answer of size or tune'")
    for name, _, comment in PLANS:
        op.execute(f"COMMENT ON COLUMN plans.{name} IS '{comment}'")
    for view, columns in (("results", RESULTS), ("policies", POLICIES)):
        # Replacing a view keeps its grants and comments, and the views that users built on it.
        before = connection.exec_driver_sql(f"SELECT pg_get_viewdef('{view}'::regclass)").scalar()
        selected, table = re.split(r"\s+FROM\s+(?=stored_)", str(before))
        added = "".join(f", {source} AS {name}" for name, source, _ in columns)
        comments = (f"COMMENT ON COLUMN {view}.{name} IS '{text}';" for name, _, text in columns)
        connection.exec_driver_sql(
            f"CREATE OR REPLACE VIEW {view} AS {selected}{added} FROM {table} {' '.join(comments)}"
        )
