"""Rotation, evidence, photometry, positions, draws of orbits, and injections."""

from alembic import op

revision = "0002"
down_revision = "0001"

_COLUMNS = """
ALTER TABLE orbits
    ADD ra float8, ADD dec float8, ADD gaia_id BIGINT, ADD simulated BOOLEAN, ADD period_low float8,
    ADD period_high float8, ADD m2_min float8, ADD dropped_times float8[], ADD swapped_times float8[];
ALTER TABLE runs
    ADD injects BIGINT, ADD zero_point float8;
ALTER TABLE sb1
    ADD ra float8, ADD dec float8, ADD gaia_id BIGINT, ADD simulated BOOLEAN, ADD p_multiple float8,
    ADD delta_mag float8, ADD delta_mag_err float8, ADD q_phot float8, ADD teff_err float8, ADD logg_err float8,
    ADD feh_err float8, ADD mgfe_err float8, ADD vsini1 float8;
ALTER TABLE sb2
    ADD ra float8, ADD dec float8, ADD gaia_id BIGINT, ADD simulated BOOLEAN, ADD p_multiple float8,
    ADD delta_mag float8, ADD delta_mag_err float8, ADD q_phot float8, ADD teff_err float8, ADD logg_err float8,
    ADD feh_err float8, ADD mgfe_err float8, ADD p_chance float8, ADD teff2 float8, ADD logg2 float8,
    ADD flux2 float8, ADD vsini1 float8, ADD vsini2 float8, ADD q_spec_err float8, ADD q_dyn_err float8,
    ADD gamma_err float8, ADD v1 float8, ADD v1_err float8, ADD v2 float8, ADD v2_err float8;
ALTER TABLE sb2_hidden_third
    ADD ra float8, ADD dec float8, ADD gaia_id BIGINT, ADD simulated BOOLEAN, ADD p_multiple float8,
    ADD delta_mag float8, ADD delta_mag_err float8, ADD q_phot float8, ADD teff_err float8, ADD logg_err float8,
    ADD feh_err float8, ADD mgfe_err float8, ADD p_chance float8, ADD teff2 float8, ADD logg2 float8,
    ADD flux2 float8, ADD vsini1 float8, ADD vsini2 float8, ADD q_spec_err float8;
ALTER TABLE sb3
    ADD ra float8, ADD dec float8, ADD gaia_id BIGINT, ADD simulated BOOLEAN, ADD p_multiple float8,
    ADD delta_mag float8, ADD delta_mag_err float8, ADD q_phot float8, ADD teff_err float8, ADD logg_err float8,
    ADD feh_err float8, ADD mgfe_err float8, ADD p_chance float8, ADD teff2 float8, ADD logg2 float8,
    ADD flux2 float8, ADD vsini1 float8, ADD vsini2 float8, ADD teff3 float8, ADD logg3 float8, ADD flux3 float8,
    ADD vsini3 float8, ADD q2_err float8, ADD q3_err float8;
ALTER TABLE single_stars
    ADD ra float8, ADD dec float8, ADD gaia_id BIGINT, ADD simulated BOOLEAN, ADD p_multiple float8,
    ADD delta_mag float8, ADD delta_mag_err float8, ADD q_phot float8, ADD teff_err float8, ADD logg_err float8,
    ADD feh_err float8, ADD mgfe_err float8, ADD vsini1 float8, ADD v1 float8, ADD v1_err float8;
ALTER TABLE targets
    ADD gaia_id BIGINT, ADD j_mag_err float8, ADD h_mag_err float8, ADD k_mag_err float8, ADD a_k float8,
    ADD ruwe float8, ADD known_period float8, ADD known_period_err float8, ADD survey_mgfe float8;
ALTER TABLE workers
    ADD problem TEXT;
CREATE TABLE injections (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, injection INTEGER NOT NULL, q float8 NOT NULL, period float8
    NOT NULL, on_real_star BOOLEAN NOT NULL, class TEXT NOT NULL, flags TEXT[] NOT NULL, q_spec float8, dv_max
    float8, widest_offset float8, delta_mag float8, PRIMARY KEY (apogee_id, run_id, injection), FOREIGN KEY(run_id)
    REFERENCES runs (id)
);
ALTER TABLE jobs
    ADD lost_sources TEXT[], ADD facts_digest TEXT, ADD held_by TEXT, ADD refused_by TEXT[];
ALTER TABLE results
    ADD vsini1 float8, ADD vsini2 float8, ADD vsini3 float8, ADD teff2 float8, ADD logg2 float8, ADD flux2 float8,
    ADD teff3 float8, ADD logg3 float8, ADD flux3 float8, ADD q2_err float8, ADD q3_err float8,
    ADD q_dyn_err float8, ADD gamma_err float8, ADD v1 float8, ADD v1_err float8, ADD v2 float8, ADD v2_err float8,
    ADD decided_by TEXT, ADD evidence float8, ADD evidence_threshold float8, ADD second_star float8,
    ADD p_spectrum float8, ADD p_multiple float8, ADD p_chance float8, ADD delta_mag float8,
    ADD delta_mag_err float8, ADD delta_mag_fit float8, ADD q_phot float8, ADD ra float8, ADD dec float8,
    ADD gaia_id BIGINT, ADD release INTEGER, ADD telescope TEXT, ADD simulated BOOLEAN, ADD review TEXT;
ALTER TABLE model_fits
    ADD vsini1 float8, ADD vsini2 float8, ADD vsini3 float8;
CREATE TABLE orbit_draws (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, epoch float8 NOT NULL, periods REAL[] NOT NULL, phases REAL[]
    NOT NULL, eccentricities REAL[] NOT NULL, omegas REAL[] NOT NULL, k1s REAL[] NOT NULL, gammas REAL[] NOT NULL,
    k2s REAL[], PRIMARY KEY (apogee_id, run_id), FOREIGN KEY(apogee_id, run_id) REFERENCES results (apogee_id,
    run_id) ON DELETE CASCADE
);
ALTER TABLE orbit_fits
    ADD period_low float8, ADD period_high float8, ADD m2_min float8, ADD dropped_times float8[],
    ADD swapped_times float8[];
CREATE INDEX results_by_kind ON results (simulated);
"""
# A 2MASS designation is its star's position.
_FROM_WHAT_IS_KNOWN = r"""
UPDATE results SET
    simulated = 'synthetic_model' = ANY(flags) OR apogee_id ~ '^SIM\d+-\d{6}$',
    review = (SELECT class FROM reviews WHERE reviews.apogee_id = results.apogee_id ORDER BY id DESC LIMIT 1),
    ra = coalesce(
        (SELECT ra FROM targets WHERE targets.apogee_id = results.apogee_id),
        CASE WHEN apogee_id ~ '^2M\d{8}[+-]\d{7}$' THEN substr(apogee_id, 3, 2)::float8 * 15
            + substr(apogee_id, 5, 2)::float8 / 4 + substr(apogee_id, 7, 4)::float8 / 24000 END
    ),
    dec = coalesce(
        (SELECT dec FROM targets WHERE targets.apogee_id = results.apogee_id),
        CASE WHEN apogee_id ~ '^2M\d{8}[+-]\d{7}$' THEN (substr(apogee_id, 11, 1) || '1')::float8 * (
            substr(apogee_id, 12, 2)::float8 + substr(apogee_id, 14, 2)::float8 / 60
                + substr(apogee_id, 16, 3)::float8 / 36000
        ) END
    );
"""
_INTO_CATALOG = """
UPDATE {0} SET ra = r.ra, dec = r.dec, simulated = r.simulated
FROM results r WHERE (r.apogee_id, r.run_id) = ({0}.apogee_id, {0}.run_id)
"""


def upgrade() -> None:
    op.execute(_COLUMNS)
    op.get_bind().exec_driver_sql(_FROM_WHAT_IS_KNOWN)
    for catalog in ("single_stars", "sb1", "sb2", "sb2_hidden_third", "sb3", "orbits"):
        op.execute(_INTO_CATALOG.format(catalog))
