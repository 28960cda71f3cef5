"""The schema. A change here needs a new revision in `migrations/versions`."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Column, ForeignKeyConstraint, Index, MetaData, Table, UniqueConstraint, text

from .glossary import EXTRA_TERMS, GEOMETRY_TERMS, GLOSSARY, ORBIT_TERMS, SKY_TERMS, TRUE_SIZE_TERMS

metadata = MetaData()
_DEFAULTS = {
    "created_at": "now()",
    "enqueued_at": "now()",
    "attempts": "0",
    "claim": "0",
    "state": "'waiting'",
}


def _table(name: str, comment: str, key: str, required: str, optional: str, *constraints: Any) -> Table:
    """Columns are given by name, separated by spaces, and described by the glossary."""
    columns = [
        Column(
            column,
            GLOSSARY[column].type,
            primary_key=column in key.split(),
            nullable=column in optional.split(),
            server_default=text(_DEFAULTS[column]) if column in _DEFAULTS else None,
        )
        for column in f"{key} {required} {optional}".split()
    ]
    return Table(name, metadata, *columns, *constraints, info={"comment": comment})


def _of_run() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["run_id"], ["runs.id"])


def _of_result() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(_RESULT.split(), ["results.apogee_id", "results.run_id"], ondelete="CASCADE")


def _intervals(names: Iterable[str]) -> str:
    return " ".join(f"{name} {name}_minus {name}_plus" for name in names)


def _sizes(stars: int) -> str:
    own = (f"mass{k} mass{k}_err radius{k} radius{k}_err" + f" teff{k}_err" * (k > 1) for k in range(1, stars + 1))
    return " ".join(own)


_RESULT = "apogee_id run_id"
_LABELS = "teff logg feh mgfe"
_COMPANIONS = "vmacro1 vmacro2 vmacro3 q_spec q2 q3"
_SPINS = "vsini1 vsini2 vsini3"
_ORBIT_NOTES = "period_low period_high m2_min dropped_times swapped_times"
_ELEMENTS = _intervals(ORBIT_TERMS)
_EXTRAS = (
    f"{_intervals(EXTRA_TERMS)} drift_epoch {_intervals(GEOMETRY_TERMS)} p_eclipse {_intervals(TRUE_SIZE_TERMS)} "
    "eclipsed_star instrument_names offsets offsets_minus offsets_plus jitters "
    f"{_intervals(SKY_TERMS)} mass_basis wobble gaia_period"
)
_ORBIT = f"n_epochs {_ELEMENTS} un_vn rms stars steady_velocity"

installation = _table("installation", "This database's identity", "catalog_id", "", "")
runs = _table(
    "runs",
    "Each named run, with what decides its results",
    "id",
    "name model_name model_checksum settings code_version created_at",
    "injects zero_point zero_point_fit task adapted_from stage adaptation",
    UniqueConstraint("name"),
)
jobs = _table(
    "jobs",
    "One job for each star and run",
    "id",
    "run_id apogee_id sources fingerprint state priority attempts claim enqueued_at",
    "queue worker not_before queued_at lease_until deadline finished_at cpu_seconds cause error "
    "lost_sources facts_digest held_by refused_by file_notes",
    _of_run(),
    UniqueConstraint("run_id", "apogee_id"),
    Index("jobs_waiting", text("priority DESC"), "id", postgresql_where=text("state = 'waiting'")),
    Index("jobs_leased", "state", postgresql_where=text("state IN ('queued', 'running')")),
)
model_bundles = _table("model_bundles", "The spectral model of each run", "model_checksum", "manifest weights", "")
workers = _table(
    "workers",
    "Workers that have been seen",
    "name",
    "processes model_checksum seen_at",
    "problem code_version checked_models",
)
targets = _table(
    "targets",
    "What catalogs and headers say of each star",
    "apogee_id",
    "telluric",
    "ra dec field j_mag h_mag k_mag parallax parallax_err survey_teff survey_logg survey_feh "
    "gaia_id j_mag_err h_mag_err k_mag_err a_k ruwe known_period known_period_err survey_mgfe a_k_err "
    "known_t0 known_t0_err known_inclination known_inclination_err",
)
other_velocities = _table(
    "other_velocities",
    "Velocities from users' tables, which are joined to each star's own",
    "apogee_id measurement",
    "instrument bmjd",
    "v1 v1_err v2 v2_err",
)
gaia_transits = _table(
    "gaia_transits",
    "Each star's epoch astrometry, from users' files",
    "apogee_id measurement",
    "bmjds positions position_errs scan_angles parallax_factors",
    "",
)
gaia_orbits = _table(
    "gaia_orbits",
    "Each star's rows of nss_two_body_orbit, from users' files",
    "apogee_id measurement",
    "solution_type parameters estimates covariance",
    "",
)
results = _table(
    "results",
    "Every run's result for each star",
    _RESULT,
    "class paper_class flags fitted_to n_visits code_version enqueued_at created_at",
    f"{_LABELS} {_COMPANIONS} q_dyn gamma dv_max q_max vsini teff_err logg_err feh_err mgfe_err q_spec_err "
    "delta_chi2 f_imp reduced_chi2 snr vscatter "
    f"{_SPINS} teff2 logg2 flux2 teff3 logg3 flux3 q2_err q3_err q_dyn_err gamma_err v1 v1_err v2 v2_err "
    "decided_by evidence evidence_threshold second_star p_spectrum p_multiple p_chance "
    "delta_mag delta_mag_err delta_mag_fit q_phot ra dec gaia_id release telescope simulated review star_type "
    f"secure p_companion left_out_visits {_sizes(3)} q_spec_limit q2_limit q3_limit labels_at_bound light_max",
    _of_run(),
    Index("results_by_run", "run_id"),
    Index("results_by_kind", "simulated"),
)
# Declared among the required columns, to keep its place.
results.c.paper_class.nullable = True
model_fits = _table(
    "model_fits",
    "The chi2 and labels of every model that was fitted",
    f"{_RESULT} fitted_to model",
    "n_pixels",
    f"chi2 {_LABELS} {_COMPANIONS} vsini {_SPINS}",
    _of_result(),
)
comparisons = _table(
    "comparisons",
    "Every test between two hypotheses that a class rests on",
    f"{_RESULT} step",
    "test fitted_to richer simpler passed decisive",
    "richer_chi2 simpler_chi2 evidence threshold",
    _of_result(),
)
visits = _table(
    "visits",
    "Each star's velocity at each visit",
    f"{_RESULT} visit",
    "source",
    "bmjd snr v1 v1_err v2 v2_err v3 v3_err",
    _of_result(),
)
orbit_fits = _table(
    "orbit_fits",
    "Every attempt at an orbit, solved or not",
    _RESULT,
    "status flags rival_periods",
    f"{_ORBIT} reason {_ORBIT_NOTES} {_EXTRAS}",
    _of_result(),
)
orbit_samples = _table(
    "orbit_samples",
    "Thinned posterior samples of the solved orbits",
    f"{_RESULT} sample",
    "",
    "period tp e omega k1 k2 gamma jitter offsets",
    _of_result(),
)
orbit_draws = _table(
    "orbit_draws",
    "Draws from the posterior of the orbits that are not solved",
    _RESULT,
    "epoch periods phases eccentricities omegas k1s gammas",
    "k2s",
    _of_result(),
)
injections = _table(
    "injections",
    "Companions added to a run's stars, and what the fits made of them",
    f"{_RESULT} injection",
    "q period on_real_star class flags",
    "q_spec dv_max widest_offset delta_mag",
    _of_run(),
)
brightness = _table(
    "brightness",
    "The star with which each delta_mag compares, and its calibration",
    _RESULT,
    f"{_LABELS} photometric_err label_err delta_mag_shift delta_mag_fit_shift",
    "",
    _of_result(),
)
halves = _table(
    "halves",
    "Fits to each half of a star's visits, for an audit",
    f"{_RESULT} half",
    "class secure",
    f"{_LABELS} q_spec teff_err logg_err feh_err mgfe_err q_spec_err",
    _of_run(),
)
adaptation_steps = _table(
    "adaptation_steps",
    "The pilot's fits and the networks in training, while a run adapts its model",
    _RESULT,
    "record",
    "arrays",
    _of_run(),
)
OF_SIDE_RUNS = (injections, halves, adaptation_steps)
reviews = _table(
    "reviews",
    "People's decisions; a star's latest holds",
    "id",
    "apogee_id reviewer note created_at",
    "class",
)
Index("reviews_by_star", reviews.c.apogee_id)


# The catalogs' columns that describe the star, and so hold whichever class a review gives it.
OF_THE_STAR = "ra dec gaia_id simulated p_multiple delta_mag delta_mag_err q_phot"


def _catalog(name: str, comment: str, columns: str, later: str, last: str) -> Table:
    return _table(name, comment, "apogee_id", "", f"{columns} flags reviewed run_id {later} star_type secure {last}")


_COMMON = f"{OF_THE_STAR} teff_err logg_err feh_err mgfe_err"
_ODDS = "p_companion delta_mag_fit"
_PAIR = f"{_LABELS} q_spec vmacro1 vmacro2"
_SECOND = f"{_COMMON} p_chance teff2 logg2 flux2 vsini1 vsini2"
CATALOG_OF_CLASS = {
    "single": _catalog(
        "single_stars",
        "Stars with no sign of a companion (Table E1)",
        f"{_LABELS} vmacro",
        f"{_COMMON} vsini1 v1 v1_err",
        f"{_ODDS} {_sizes(1)}",
    ),
    "sb1": _catalog(
        "sb1",
        "Single-lined binaries (Table E2)",
        f"{_LABELS} vmacro dv_max q_max",
        f"{_COMMON} vsini1",
        f"{_ODDS} {_sizes(1)} light_max m2_min",
    ),
    "sb2": _catalog(
        "sb2",
        "Double-lined binaries (Table E3)",
        f"{_PAIR} q_dyn gamma",
        f"{_SECOND} q_spec_err q_dyn_err gamma_err v1 v1_err v2 v2_err",
        f"{_ODDS} {_sizes(2)} q_spec_limit",
    ),
    "sb2_hidden_third": _catalog(
        "sb2_hidden_third",
        "Two stars seen, and a third felt (Table E4)",
        _PAIR,
        f"{_SECOND} q_spec_err",
        f"{_ODDS} {_sizes(2)} q_spec_limit",
    ),
    "sb3": _catalog(
        "sb3",
        "Triple-lined systems (Table E5)",
        f"{_LABELS} q2 q3 vmacro1 vmacro2 vmacro3",
        f"{_SECOND} teff3 logg3 flux3 vsini3 q2_err q3_err",
        f"{_ODDS} {_sizes(3)} q2_limit q3_limit",
    ),
}
orbits = _catalog(
    "orbits", "Solved orbits (Table 1)", f"{_ORBIT} class", f"ra dec gaia_id simulated {_ORBIT_NOTES}", _EXTRAS
)
CATALOGS = {table.name: table for table in (*CATALOG_OF_CLASS.values(), orbits)}
