"""What a restore leaves in doubt: trials on hold, and tokens that await confirmation."""

from alembic import op

revision = "0010"
down_revision = "0009"

# Any event with a sequence number brings a patient, as the new kind `recovered` does.
EXTEND_TRIAL = """
CREATE OR REPLACE FUNCTION extend_trial() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    event jsonb := NEW.body::jsonb;
    allocates boolean := event -> 'details' ->> 'sequence' IS NOT NULL;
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
END $$
"""


def upgrade() -> None:
    op.execute(
        """
        CREATE TABLE trial_hold (
            trial_id integer PRIMARY KEY REFERENCES trial (id),
            backup_made_at text NOT NULL);
        ALTER TABLE token_trial ADD COLUMN confirmed boolean NOT NULL DEFAULT true
        """
    )
    op.execute(EXTEND_TRIAL)
