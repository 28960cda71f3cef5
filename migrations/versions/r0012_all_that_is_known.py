"""Other velocities, known eclipses and inclinations, and the masses and offsets that they give."""

from alembic import op

revision = "0012"
down_revision = "0011"

_OF_AN_ORBIT = """
    ADD m1 float8, ADD m1_minus float8, ADD m1_plus float8, ADD m2 float8, ADD m2_minus float8, ADD m2_plus float8,
    ADD a float8, ADD a_minus float8, ADD a_plus float8, ADD eclipsed_star INTEGER, ADD instrument_names TEXT[],
    ADD offsets float8[], ADD offsets_minus float8[], ADD offsets_plus float8[], ADD jitters float8[]
"""


def upgrade() -> None:
    op.execute(f"""
        ALTER TABLE targets ADD known_t0 float8, ADD known_t0_err float8,
            ADD known_inclination float8, ADD known_inclination_err float8;
        ALTER TABLE orbit_fits {_OF_AN_ORBIT};
        ALTER TABLE orbits {_OF_AN_ORBIT};
        ALTER TABLE orbit_samples ADD offsets float8[];
        CREATE TABLE other_velocities (
            apogee_id TEXT NOT NULL, measurement INTEGER NOT NULL, instrument TEXT NOT NULL, bmjd float8 NOT NULL,
            v1 float8, v1_err float8, v2 float8, v2_err float8,
            PRIMARY KEY (apogee_id, measurement)
        )
    """)
