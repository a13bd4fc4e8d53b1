"""The bootstrap's measures in the view `results`."""

import re

from alembic import op

revision = "0009"
down_revision = "0008"

METHODS = {"": "percentile", "_basic": "basic", "_studentised": "studentised"}


def _columns() -> list[tuple[str, str, str]]:
    columns = [("resamples", "resamples", "The reruns of each trial for its bootstrap, if any")]
    for part, method in METHODS.items():
        for measure, words in (("coverage", "coverage"), ("width", "mean width")):
            name = f"bootstrap{part}_{measure}"
            comment = f"The {words} of the {method} bootstrap interval for the difference"
            columns.append((name, f"(measures ->> '{name}')::float8", comment))
            error = f"(standard_errors ->> '{name}')::float8"
            columns.append((f"{name}_se", error, f"Monte Carlo error of {name}"))
    return columns


def upgrade() -> None:
    op.execute("ALTER TABLE stored_result ADD COLUMN resamples integer")
    connection = op.get_bind()
    before = connection.exec_driver_sql("SELECT pg_get_viewdef('results'::regclass)").scalar()
    selected, table = re.split(r"\s+FROM\s+(?=stored_)", str(before))
    added = "".join(f", {source} AS {name}" for name, source, _ in _columns())
    comments = (f"COMMENT ON COLUMN results.{name} IS '{text}';" for name, _, text in _columns())
    connection.exec_driver_sql(
        f"CREATE OR REPLACE VIEW results AS {selected}{added} FROM {table} {' '.join(comments)}"
    )
