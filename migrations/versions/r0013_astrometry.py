"""Gaia's transits and orbits, and the elements on the sky that they give."""

from alembic import op

revision = "0013"
down_revision = "0012"

_OF_AN_ORBIT = """
    ADD a0 float8, ADD a0_minus float8, ADD a0_plus float8,
    ADD node float8, ADD node_minus float8, ADD node_plus float8,
    ADD parallax float8, ADD parallax_minus float8, ADD parallax_plus float8,
    ADD g_light_ratio float8, ADD g_light_ratio_minus float8, ADD g_light_ratio_plus float8,
    ADD mass_basis TEXT, ADD wobble TEXT, ADD gaia_period float8
"""


def upgrade() -> None:
    op.execute(f"""
        ALTER TABLE orbit_fits {_OF_AN_ORBIT};
        ALTER TABLE orbits {_OF_AN_ORBIT};
        CREATE TABLE gaia_transits (
            apogee_id TEXT NOT NULL, measurement INTEGER NOT NULL, bmjds float8[] NOT NULL, positions float8[] NOT NULL,
            position_errs float8[] NOT NULL, scan_angles float8[] NOT NULL, parallax_factors float8[] NOT NULL,
            PRIMARY KEY (apogee_id, measurement)
        );
        CREATE TABLE gaia_orbits (
            apogee_id TEXT NOT NULL, measurement INTEGER NOT NULL, solution_type TEXT NOT NULL,
            parameters TEXT[] NOT NULL, estimates float8[] NOT NULL, covariance float8[] NOT NULL,
            PRIMARY KEY (apogee_id, measurement)
        )
    """)
