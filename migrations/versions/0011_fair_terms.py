"""The key `guard`, and the measures of evidence and of stopping, in the views."""

import re

from alembic import op

revision = "0011"
down_revision = "0010"

GUARD = "Whether the arm that trails is never favoured; null if the design has no such key"
MEASURES = {
    "against_evidence": "The expected patients whose likelier arm trails by over 1.96 in z",
    "stopped_efficacy": "The chance that a look stops the trial because an arm is better",
    "futile": "The chance that a look stops the trial for futility",
}
NONBINDING = "type_i_error_nonbinding"


def _guard(design: str) -> tuple[str, str, str]:
    recursion = "family IN ('dp', 'rdp', 'crdp', 'oidp')"
    return "key_guard", f"CASE WHEN {recursion} THEN {design} ~ '[:,]guard=yes(,|$)' END", GUARD


def _of_results() -> list[tuple[str, str, str]]:
    largest = "type_i_error_max, with every stop for futility ignored"
    columns = [_guard("design"), (NONBINDING, f"(measures ->> '{NONBINDING}')::float8", largest)]
    for name, comment in MEASURES.items():
        columns.append((name, f"(measures ->> '{name}')::float8", comment))
        error = f"(standard_errors ->> '{name}')::float8"
        columns.append((f"{name}_se", error, f"Monte Carlo error of {name}"))
    return columns


def upgrade() -> None:
    connection = op.get_bind()
    for view, columns in (("results", _of_results()), ("policies", [_guard("key")])):
        before = connection.exec_driver_sql(f"SELECT pg_get_viewdef('{view}'::regclass)").scalar()
        selected, table = re.split(r"\s+FROM\s+(?=stored_)", str(before))
        added = "".join(f", {source} AS {name}" for name, source, _ in columns)
        comments = (f"COMMENT ON COLUMN {view}.{name} IS '{text}';" for name, _, text in columns)
        connection.exec_driver_sql(
            f"CREATE OR REPLACE VIEW {view} AS {selected}{added} FROM {table} {' '.join(comments)}"
        )
