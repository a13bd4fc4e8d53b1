"""What a restore leaves in doubt: trials on hold, and tokens that await confirmation."""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.execute(
        """
        CREATE TABLE trial_hold (
            trial_id integer PRIMARY KEY REFERENCES trial (id),
            backup_made_at text NOT NULL);
        ALTER TABLE token_trial ADD COLUMN confirmed boolean NOT NULL DEFAULT true
        """
    )
