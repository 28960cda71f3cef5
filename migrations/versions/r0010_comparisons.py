"""Every comparison behind a class, and the labels that lie at a limit of the model."""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE results ADD labels_at_bound TEXT[];
        CREATE TABLE comparisons (
            apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, step INTEGER NOT NULL,
            test TEXT NOT NULL, fitted_to TEXT NOT NULL, richer TEXT NOT NULL, simpler TEXT NOT NULL,
            passed BOOLEAN NOT NULL, decisive BOOLEAN NOT NULL,
            richer_chi2 float8, simpler_chi2 float8, evidence float8, threshold float8,
            PRIMARY KEY (apogee_id, run_id, step),
            FOREIGN KEY (apogee_id, run_id) REFERENCES results (apogee_id, run_id) ON DELETE CASCADE
        )
    """)
