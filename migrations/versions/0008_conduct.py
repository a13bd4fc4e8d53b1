"""The manager's role, idle browsers, and places beyond a design's size."""

from alembic import op

revision = "0008"
down_revision = "0007"

SCHEMA = """
ALTER TABLE token DROP CONSTRAINT token_role;
ALTER TABLE token ADD CONSTRAINT token_role CHECK (
    role IN ('site', 'manager', 'statistician', 'auditor')
    AND (role = 'site') = (site IS NOT NULL));

ALTER TABLE web_session ADD COLUMN seen_at timestamptz NOT NULL DEFAULT now();
"""

# An allocation that was made outside is taken even when the trial is full.
GUARDS = """
CREATE OR REPLACE FUNCTION extend_trial() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    event jsonb := NEW.body::jsonb;
    allocates boolean := event ->> 'kind' IN ('allocated', 'entered');
    previous text := repeat('0', 64);
    created jsonb;
    size integer;
BEGIN
    IF NEW.number > 1 THEN
        SELECT hash INTO previous FROM trial_event
        WHERE trial_id = NEW.trial_id AND number = NEW.number - 1;
    END IF;
    IF (NEW.hash = encode(sha256(convert_to(NEW.body, 'UTF8')), 'hex')
        AND (event ->> 'number')::integer = NEW.number
        AND event ->> 'previous' = previous
        AND allocates = (NEW.sequence IS NOT NULL)
        AND allocates = (NEW.patient_key IS NOT NULL)) IS NOT TRUE
    THEN
        RAISE check_violation USING MESSAGE =
            'event ' || NEW.number || ' does not continue the chain of its trial';
    END IF;
    IF allocates THEN
        SELECT body::jsonb -> 'details' INTO created FROM trial_event
        WHERE trial_id = NEW.trial_id AND number = 1;
        size := created ->> 'size';
        IF NEW.sequence > size AND created -> 'protocol' ->> 'replace_voided' = 'true' THEN
            SELECT size + count(*) INTO size FROM trial_event
            WHERE trial_id = NEW.trial_id AND strpos(body, ',"kind":"voided",') > 0;
        END IF;
        IF (NEW.sequence = (event -> 'details' ->> 'sequence')::integer
            AND (NEW.sequence <= size OR event ->> 'kind' = 'entered')
            AND (NEW.sequence = 1 OR EXISTS (
                SELECT FROM trial_event
                WHERE trial_id = NEW.trial_id AND sequence = NEW.sequence - 1))) IS NOT TRUE
        THEN
            RAISE check_violation USING MESSAGE =
                'event ' || NEW.number || ' does not take the next free place of its trial';
        END IF;
    END IF;
    UPDATE trial SET events = NEW.number, head = NEW.hash
    WHERE id = NEW.trial_id AND events < NEW.number;
    RETURN NULL;
END $$;
"""


def upgrade() -> None:
    op.execute(SCHEMA)
    op.execute(GUARDS)
