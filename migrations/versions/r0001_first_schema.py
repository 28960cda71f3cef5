"""The first schema."""

from alembic import op

revision = "0001"
down_revision = None

_TABLES = """
CREATE TABLE installation (
    catalog_id UUID NOT NULL, PRIMARY KEY (catalog_id)
);
CREATE TABLE orbits (
    apogee_id TEXT NOT NULL, n_epochs INTEGER, period float8, period_minus float8, period_plus float8,
    tp float8, tp_minus float8, tp_plus float8, e float8, e_minus float8, e_plus float8, omega float8,
    omega_minus float8, omega_plus float8, k1 float8, k1_minus float8, k1_plus float8, k2 float8,
    k2_minus float8, k2_plus float8, gamma float8, gamma_minus float8, gamma_plus float8, jitter float8,
    jitter_minus float8, jitter_plus float8, a1_sini float8, a1_sini_minus float8, a1_sini_plus float8,
    a_sini float8, a_sini_minus float8, a_sini_plus float8, m1_sin3i float8, m1_sin3i_minus float8,
    m1_sin3i_plus float8, m2_sin3i float8, m2_sin3i_minus float8, m2_sin3i_plus float8,
    mass_function float8, mass_function_minus float8, mass_function_plus float8, un_vn float8, rms float8,
    stars TEXT, steady_velocity float8, class TEXT, flags TEXT[], reviewed BOOLEAN, run_id BIGINT,
    PRIMARY KEY (apogee_id)
);
CREATE TABLE reviews (
    id BIGSERIAL NOT NULL, apogee_id TEXT NOT NULL, reviewer TEXT NOT NULL, note TEXT NOT NULL,
    created_at timestamptz DEFAULT now() NOT NULL, class TEXT, PRIMARY KEY (id)
);
CREATE INDEX reviews_by_star ON reviews (apogee_id);
CREATE TABLE runs (
    id BIGSERIAL NOT NULL, name TEXT NOT NULL, model_name TEXT NOT NULL, model_checksum TEXT NOT NULL,
    settings JSONB NOT NULL, code_version TEXT NOT NULL, created_at timestamptz DEFAULT now() NOT NULL,
    PRIMARY KEY (id), UNIQUE (name)
);
CREATE TABLE sb1 (
    apogee_id TEXT NOT NULL, teff float8, logg float8, feh float8, mgfe float8, vmacro float8,
    dv_max float8, q_max float8, flags TEXT[], reviewed BOOLEAN, run_id BIGINT, PRIMARY KEY (apogee_id)
);
CREATE TABLE sb2 (
    apogee_id TEXT NOT NULL, teff float8, logg float8, feh float8, mgfe float8, q_spec float8,
    vmacro1 float8, vmacro2 float8, q_dyn float8, gamma float8, flags TEXT[], reviewed BOOLEAN,
    run_id BIGINT, PRIMARY KEY (apogee_id)
);
CREATE TABLE sb2_hidden_third (
    apogee_id TEXT NOT NULL, teff float8, logg float8, feh float8, mgfe float8, q_spec float8,
    vmacro1 float8, vmacro2 float8, flags TEXT[], reviewed BOOLEAN, run_id BIGINT, PRIMARY KEY (apogee_id)
);
CREATE TABLE sb3 (
    apogee_id TEXT NOT NULL, teff float8, logg float8, feh float8, mgfe float8, q2 float8, q3 float8,
    vmacro1 float8, vmacro2 float8, vmacro3 float8, flags TEXT[], reviewed BOOLEAN, run_id BIGINT,
    PRIMARY KEY (apogee_id)
);
CREATE TABLE single_stars (
    apogee_id TEXT NOT NULL, teff float8, logg float8, feh float8, mgfe float8, vmacro float8, flags TEXT[],
    reviewed BOOLEAN, run_id BIGINT, PRIMARY KEY (apogee_id)
);
CREATE TABLE targets (
    apogee_id TEXT NOT NULL, telluric BOOLEAN NOT NULL, ra float8, dec float8, field TEXT, j_mag float8,
    h_mag float8, k_mag float8, parallax float8, parallax_err float8, survey_teff float8,
    survey_logg float8, survey_feh float8, PRIMARY KEY (apogee_id)
);
CREATE TABLE workers (
    name TEXT NOT NULL, processes INTEGER NOT NULL, model_checksum TEXT NOT NULL,
    seen_at timestamptz NOT NULL, PRIMARY KEY (name)
);
CREATE TABLE jobs (
    id BIGSERIAL NOT NULL, run_id BIGINT NOT NULL, apogee_id TEXT NOT NULL, sources TEXT[] NOT NULL,
    fingerprint TEXT NOT NULL, state TEXT DEFAULT 'waiting' NOT NULL, priority INTEGER NOT NULL,
    attempts INTEGER DEFAULT 0 NOT NULL, claim INTEGER DEFAULT 0 NOT NULL,
    enqueued_at timestamptz DEFAULT now() NOT NULL, queue TEXT, worker TEXT, not_before timestamptz,
    queued_at timestamptz, lease_until timestamptz, deadline timestamptz, finished_at timestamptz,
    cpu_seconds float8, cause TEXT, error TEXT, PRIMARY KEY (id), FOREIGN KEY(run_id) REFERENCES runs (id),
    UNIQUE (run_id, apogee_id)
);
CREATE INDEX jobs_leased ON jobs (state) WHERE state IN ('queued', 'running');
CREATE INDEX jobs_waiting ON jobs (priority DESC, id) WHERE state = 'waiting';
CREATE TABLE results (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, class TEXT NOT NULL, paper_class TEXT NOT NULL,
    flags TEXT[] NOT NULL, fitted_to TEXT NOT NULL, n_visits INTEGER NOT NULL, code_version TEXT NOT NULL,
    enqueued_at timestamptz DEFAULT now() NOT NULL, created_at timestamptz DEFAULT now() NOT NULL,
    teff float8, logg float8, feh float8, mgfe float8, vmacro1 float8, vmacro2 float8, vmacro3 float8,
    q_spec float8, q2 float8, q3 float8, q_dyn float8, gamma float8, dv_max float8, q_max float8,
    vsini float8, teff_err float8, logg_err float8, feh_err float8, mgfe_err float8, q_spec_err float8,
    delta_chi2 float8, f_imp float8, reduced_chi2 float8, snr float8, vscatter float8,
    PRIMARY KEY (apogee_id, run_id), FOREIGN KEY(run_id) REFERENCES runs (id)
);
CREATE INDEX results_by_run ON results (run_id);
CREATE TABLE model_fits (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, fitted_to TEXT NOT NULL, model TEXT NOT NULL,
    n_pixels INTEGER NOT NULL, chi2 float8, teff float8, logg float8, feh float8, mgfe float8,
    vmacro1 float8, vmacro2 float8, vmacro3 float8, q_spec float8, q2 float8, q3 float8, vsini float8,
    PRIMARY KEY (apogee_id, run_id, fitted_to, model),
    FOREIGN KEY(apogee_id, run_id) REFERENCES results (apogee_id, run_id) ON DELETE CASCADE
);
CREATE TABLE orbit_fits (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, status TEXT NOT NULL, flags TEXT[] NOT NULL,
    rival_periods float8[] NOT NULL, n_epochs INTEGER, period float8, period_minus float8,
    period_plus float8, tp float8, tp_minus float8, tp_plus float8, e float8, e_minus float8, e_plus float8,
    omega float8, omega_minus float8, omega_plus float8, k1 float8, k1_minus float8, k1_plus float8,
    k2 float8, k2_minus float8, k2_plus float8, gamma float8, gamma_minus float8, gamma_plus float8,
    jitter float8, jitter_minus float8, jitter_plus float8, a1_sini float8, a1_sini_minus float8,
    a1_sini_plus float8, a_sini float8, a_sini_minus float8, a_sini_plus float8, m1_sin3i float8,
    m1_sin3i_minus float8, m1_sin3i_plus float8, m2_sin3i float8, m2_sin3i_minus float8,
    m2_sin3i_plus float8, mass_function float8, mass_function_minus float8, mass_function_plus float8,
    un_vn float8, rms float8, stars TEXT, steady_velocity float8, reason TEXT,
    PRIMARY KEY (apogee_id, run_id),
    FOREIGN KEY(apogee_id, run_id) REFERENCES results (apogee_id, run_id) ON DELETE CASCADE
);
CREATE TABLE orbit_samples (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, sample INTEGER NOT NULL, period float8, tp float8,
    e float8, omega float8, k1 float8, k2 float8, gamma float8, jitter float8,
    PRIMARY KEY (apogee_id, run_id, sample),
    FOREIGN KEY(apogee_id, run_id) REFERENCES results (apogee_id, run_id) ON DELETE CASCADE
);
CREATE TABLE visits (
    apogee_id TEXT NOT NULL, run_id BIGINT NOT NULL, visit INTEGER NOT NULL, source TEXT NOT NULL,
    bmjd float8, snr float8, v1 float8, v1_err float8, v2 float8, v2_err float8, v3 float8, v3_err float8,
    PRIMARY KEY (apogee_id, run_id, visit),
    FOREIGN KEY(apogee_id, run_id) REFERENCES results (apogee_id, run_id) ON DELETE CASCADE
);
INSERT INTO installation VALUES (gen_random_uuid());
"""


def upgrade() -> None:
    op.execute(_TABLES)
