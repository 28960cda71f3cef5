"""The most light, and the least mass, that an SB1's companion can have."""

from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE results ADD light_max float8;
        ALTER TABLE sb1 ADD light_max float8, ADD m2_min float8;
        UPDATE sb1 SET m2_min = o.m2_min FROM orbit_fits o JOIN results r USING (apogee_id, run_id)
        WHERE (sb1.apogee_id, sb1.run_id) = (o.apogee_id, o.run_id) AND r.class = 'sb1'
    """)
