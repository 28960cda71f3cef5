"""Runs that adapt their own model."""

from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE runs ADD adapted_from TEXT, ADD stage TEXT, ADD adaptation JSONB;
        CREATE TABLE adaptation_steps (
            apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, record JSONB NOT NULL, arrays BYTEA,
            PRIMARY KEY (apogee_id, run_id), FOREIGN KEY (run_id) REFERENCES runs (id)
        )
    """)
