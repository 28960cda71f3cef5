"""Whether a class can be trusted, the probability of any companion, and the visits that were left out."""

from alembic import op

revision = "0004"
down_revision = "0003"

_OF_CLASSES = ("single_stars", "sb1", "sb2", "sb2_hidden_third", "sb3")


def upgrade() -> None:
    op.execute("ALTER TABLE results ADD secure BOOLEAN, ADD p_companion DOUBLE PRECISION, ADD left_out_visits TEXT[]")
    op.execute("ALTER TABLE orbits ADD secure BOOLEAN")
    for table in _OF_CLASSES:
        op.execute(
            f"ALTER TABLE {table} ADD secure BOOLEAN, ADD p_companion DOUBLE PRECISION, "
            "ADD delta_mag_fit DOUBLE PRECISION"
        )
        op.execute(f"""
            UPDATE {table} c SET delta_mag_fit = r.delta_mag_fit FROM results r
            WHERE (c.apogee_id, c.run_id) = (r.apogee_id, r.run_id) AND r.delta_mag_fit IS NOT NULL
                AND coalesce(r.review, r.class) = r.class
        """)
