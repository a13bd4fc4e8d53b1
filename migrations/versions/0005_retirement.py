"""A store that has moved takes no more events."""

from alembic import op

revision = "0005"
down_revision = "0004"

SCHEMA = """
CREATE TABLE retirement (
    only_row boolean PRIMARY KEY CONSTRAINT retirement_one_row CHECK (only_row),
    retired_at timestamptz NOT NULL
);

CREATE FUNCTION refuse_if_retired() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM retirement) THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = 'this store is retired';
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER retired BEFORE INSERT ON trial_event
    FOR EACH ROW EXECUTE FUNCTION refuse_if_retired();
"""


def upgrade() -> None:
    op.execute(SCHEMA)
