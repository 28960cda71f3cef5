"""Every column's type, unit and meaning. The SQL comments, the exports and the docs are made from this."""

from typing import NamedTuple

from sqlalchemy import REAL, BigInteger, Boolean, DateTime, Double, Integer, LargeBinary, Text, Uuid
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.types import TypeEngine


class Term(NamedTuple):
    type: TypeEngine  # type: ignore[type-arg]
    meaning: str
    unit: str = ""

    @property
    def comment(self) -> str:
        return f"{self.meaning} [{self.unit}]" if self.unit else self.meaning


def _number(meaning: str, unit: str = "") -> Term:
    return Term(Double(), meaning, unit)


_TIME = DateTime(timezone=True)
_SPEED = "km/s"

_LABELS = {
    "teff": _number("Effective temperature of the primary", "K"),
    "logg": _number("Surface gravity of the primary, log10(g / cm s^-2)", "dex"),
    "feh": _number("[Fe/H], the same for all the stars; null for a cool dwarf", "dex"),
    "mgfe": _number("[Mg/Fe], the same for all the stars; null for a cool dwarf", "dex"),
    "q_spec": _number("Mass ratio from the spectrum"),
}
ORBIT_TERMS = {
    "period": _number("Orbital period", "d"),
    "tp": _number("Time of periastron nearest the middle of the data, BMJD", "d"),
    "e": _number("Eccentricity"),
    "omega": _number("Argument of periastron of the first star", "rad"),
    "k1": _number("Velocity semi-amplitude of the first star", _SPEED),
    "k2": _number("Velocity semi-amplitude of the second star", _SPEED),
    "gamma": _number("Barycentric velocity of the pair's centre of mass", _SPEED),
    "jitter": _number("Velocity scatter beyond the stated errors", _SPEED),
    "a1_sini": _number("Projected semi-major axis of the first star's orbit", "solRad"),
    "a_sini": _number("Projected semi-major axis of the relative orbit", "solRad"),
    "m1_sin3i": _number("M sin^3 i of the first star", "solMass"),
    "m2_sin3i": _number("M sin^3 i of the second star", "solMass"),
    "mass_function": _number("Mass function from the first star's motion", "solMass"),
}
EXTRA_TERMS = {
    "drift": _number("Steady change of both stars' velocities, if the data ask for one", "km/(s.d)"),
    "gamma_diff": _number("The second star's zero point less the first's, if the data ask for one", _SPEED),
}
GEOMETRY_TERMS = {
    "t_conj1": _number("Time of conjunction with the first star behind, BMJD", "d"),
    "t_conj2": _number("Time of conjunction with the second star behind, BMJD", "d"),
    "inclination": _number("From Gaia, as given, or from the first star's mass and M sin^3 i; pi/2 is edge on", "rad"),
}
TRUE_SIZE_TERMS = {
    "m1": _number("Mass of the first star, with Gaia's orbit or a given inclination", "solMass"),
    "m2": _number("Mass of the second star, with Gaia's orbit or a given inclination", "solMass"),
    "a": _number("Semi-major axis of the relative orbit, with Gaia's orbit or a given inclination", "solRad"),
}
SKY_TERMS = {
    "a0": _number("Semi-major axis of the photocentre's orbit", "mas"),
    "node": _number("Position angle of the first star's ascending node", "rad"),
    "parallax": _number("Parallax", "mas"),
    "g_light_ratio": _number("The second star's light over the first's, in Gaia's G band"),
}
_SIZES = {
    f"{name}{k}": _number(f"{name.title()} of star {k}, from isochrones and the fit", unit)
    for k in (1, 2, 3)
    for name, unit in (("mass", "solMass"), ("radius", "solRad"))
}

GLOSSARY: dict[str, Term] = {
    "apogee_id": Term(Text(), "The survey's id of the star"),
    "class": Term(Text(), "single, sb1, sb2, sb2_hidden_third, sb3 or unclassified"),
    "secure": Term(Boolean(), "Whether nothing that is known casts doubt on the class"),
    "paper_class": Term(Text(), "The class by the paper's routing and bare thresholds; null outside its range"),
    "star_type": Term(Text(), "The primary's kind: dwarf, cool_dwarf, subgiant or giant; other, if beyond the model"),
    "flags": Term(ARRAY(Text()), "Names of the warnings that apply"),
    **_LABELS,
    **{f"{name}_err": _number(f"Error of {name}, the model's part included", t.unit) for name, t in _LABELS.items()},
    "vmacro": _number("Line broadening of the star; null if it has a vsini", _SPEED),
    **{f"vmacro{k}": _number(f"Line broadening of star {k}; null if it has a vsini", _SPEED) for k in (1, 2, 3)},
    "q2": _number("Mass of a triple's heavier companion over the primary's"),
    "q3": _number("Mass of a triple's lighter companion over the primary's"),
    "q_dyn": _number("Mass ratio from the velocities, where both stars move enough"),
    **{f"{name}_limit": Term(Boolean(), f"Whether {name} is only an upper limit") for name in ("q_spec", "q2", "q3")},
    **_SIZES,
    **{f"{name}_err": _number(f"Error of {name}", term.unit) for name, term in _SIZES.items()},
    **{f"teff{k}_err": _number(f"Error of teff{k}", "K") for k in (2, 3)},
    "q_max": _number("Upper limit on the mass ratio of an SB1's main-sequence companion"),
    "light_max": _number("Upper limit on the share of the H-band light that an SB1's companion gives"),
    "dv_max": _number("Range of the primary's velocity over the visits", _SPEED),
    "vsini": _number("v sin i of a lone star, where its lines ask for rotation", _SPEED),
    **{f"vsini{k}": _number(f"v sin i of star {k}, where its lines ask for rotation", _SPEED) for k in (1, 2, 3)},
    **{f"teff{k}": _number(f"Effective temperature of star {k}", "K") for k in (2, 3)},
    **{f"logg{k}": _number(f"Surface gravity of star {k}", "dex") for k in (2, 3)},
    **{f"flux{k}": _number(f"Share of the H-band light that star {k} gives") for k in (2, 3)},
    **{f"{name}_err": _number(f"Error of {name}") for name in ("q2", "q3", "q_dyn")},
    "gamma_err": _number("Error of gamma", _SPEED),
    "decided_by": Term(Text(), "The test that decided the class: second_star, motion, momentum, third_star or a veto"),
    "evidence": _number("The value of the test"),
    "evidence_threshold": _number("The value above which that test is passed"),
    "second_star": _number("The value of the test for a second star, whichever test decided"),
    "p_spectrum": _number("Probability that a second star's light is present, from the spectra alone"),
    "p_multiple": _number("Probability that a second star's light is present, from spectra and parallax"),
    "p_companion": _number("Probability of a companion that shows, by its light, or by the primary's motion or wobble"),
    "p_chance": _number("Probability that the second star is an unrelated one in the same fibre"),
    "delta_mag": _number("How much brighter the star is than one star of its labels", "mag"),
    "delta_mag_err": _number("Error of delta_mag", "mag"),
    "delta_mag_fit": _number("The delta_mag that the fitted companions would give", "mag"),
    "q_phot": _number("Mass ratio of the companion that would give delta_mag"),
    "release": Term(Integer(), "The newest data release among the star's files"),
    "telescope": Term(Text(), "The telescopes that took the spectra"),
    "simulated": Term(Boolean(), "Whether the spectra are simulated"),
    "review": Term(Text(), "The class that a person's review gave, which the catalogs follow"),
    "delta_chi2": _number("chi2 of one star less that of two, on the combined spectrum"),
    "f_imp": _number("Improvement fraction of two stars over one, on the combined spectrum"),
    "reduced_chi2": _number("chi2 a pixel of the chosen model"),
    "fitted_to": Term(Text(), "combined or visits"),
    "snr": _number("Signal-to-noise ratio a pixel"),
    "vscatter": _number("Scatter of the pipeline's velocities", _SPEED),
    "n_visits": Term(Integer(), "Visits with S/N of 30 or more"),
    "left_out_visits": Term(ARRAY(Text()), "Visits that were of another star, or held a neighbour's light"),
    "labels_at_bound": Term(ARRAY(Text()), "Which of teff, logg, feh and mgfe lie at a limit of the model"),
    "step": Term(Integer(), "Number of the comparison, from 1 in the order in which they were made"),
    "test": Term(Text(), "What was tested, such as second_star or motion"),
    "richer": Term(Text(), "The hypothesis with more stars or a freer motion: its model, + each freedom that it used"),
    "simpler": Term(Text(), "The hypothesis that it must beat; unclassified, if the test is of the model's range"),
    "richer_chi2": _number("chi2 of the richer hypothesis"),
    "simpler_chi2": _number("chi2 of the simpler hypothesis"),
    "threshold": _number("The evidence above which the test is passed"),
    "passed": Term(Boolean(), "Whether the richer hypothesis won"),
    "decisive": Term(Boolean(), "Whether this is the comparison that decided_by names"),
    "model": Term(Text(), "Name of the fitted model"),
    "chi2": _number("chi2, on the same pixels for every model of a star and fitted_to"),
    "n_pixels": Term(Integer(), "Pixels that were fitted"),
    "visit": Term(Integer(), "Number of the visit, from 1 in order of time"),
    "bmjd": _number("Time of mid-exposure, BJD_TDB - 2400000.5", "d"),
    "source": Term(Text(), "Name of the file"),
    **{f"v{k}": _number(f"Barycentric velocity of star {k}", _SPEED) for k in (1, 2, 3)},
    **{f"v{k}_err": _number(f"Error of v{k}", _SPEED) for k in (1, 2, 3)},
    "status": Term(Text(), "solved, ambiguous, insufficient or poor_fit"),
    "reason": Term(Text(), "Why the orbit is not solved"),
    "n_epochs": Term(Integer(), "Epochs with a velocity"),
    "un_vn": _number("Coverage of phase and velocity, from 0 to 1"),
    **ORBIT_TERMS,
    **EXTRA_TERMS,
    **GEOMETRY_TERMS,
    **TRUE_SIZE_TERMS,
    **SKY_TERMS,
    "mass_basis": Term(Text(), "What m1 and m2 rest on: dynamics; or an m1 from isochrones, given, or a guess"),
    "wobble": Term(Text(), "What Gaia's astrometry shows: none, acceleration or orbit"),
    "gaia_period": _number("The period from Gaia alone", "d"),
    "bmjds": Term(ARRAY(Double()), "Each transit's time, BMJD", "d"),
    "positions": Term(ARRAY(Double()), "Each transit's position along the scan, as the mean of its CCDs", "mas"),
    "position_errs": Term(ARRAY(Double()), "Error of each position", "mas"),
    "scan_angles": Term(ARRAY(Double()), "Position angle of each scan", "rad"),
    "parallax_factors": Term(ARRAY(Double()), "Each transit's parallax factor along the scan"),
    "solution_type": Term(Text(), "Gaia's nss_solution_type"),
    "parameters": Term(ARRAY(Text()), "Gaia's names for the parameters that are used"),
    "estimates": Term(ARRAY(Double()), "Their values, in Gaia's units"),
    "covariance": Term(ARRAY(Double()), "Their covariance matrix, row by row"),
    "eclipsed_star": Term(Integer(), "Which of the orbit's stars, 1 or 2, is behind at the given time of eclipse"),
    "instrument": Term(Text(), "The instrument, or else the name of the table"),
    "instrument_names": Term(ARRAY(Text()), "The instruments, if there are several; gamma is that of the first"),
    "offsets": Term(ARRAY(Double()), "Each instrument's zero point less the first one's", _SPEED),
    "offsets_minus": Term(ARRAY(Double()), "From each offset down to the start of its middle 68%", _SPEED),
    "offsets_plus": Term(ARRAY(Double()), "From each offset up to the end of its middle 68%", _SPEED),
    "jitters": Term(ARRAY(Double()), "Each instrument's scatter beyond its stated errors", _SPEED),
    "measurement": Term(Integer(), "Number of the star's row, from 1"),
    "p_eclipse": _number("Probability that the stars eclipse"),
    "drift_epoch": _number("With a drift, the BMJD at which gamma holds", "d"),
    **{
        f"{name}_{side}": _number(f"From the median of {name} {way} the middle 68%", term.unit)
        for name, term in (ORBIT_TERMS | EXTRA_TERMS | GEOMETRY_TERMS | TRUE_SIZE_TERMS | SKY_TERMS).items()
        for side, way in (("minus", "down to the start of"), ("plus", "up to the end of"))
    },
    "rms": _number("Root mean square of the orbit's residuals", _SPEED),
    "stars": Term(Text(), "Which stars' velocities the orbit fits, such as 1+3"),
    "steady_velocity": _number("Barycentric velocity of a triple's outer star", _SPEED),
    "rival_periods": Term(ARRAY(Double()), "Periods that fit about equally well, best first", "d"),
    "period_low": _number("Start of the middle 90% of the period's posterior", "d"),
    "period_high": _number("End of the middle 90% of the period's posterior", "d"),
    "m2_min": _number("Least mass of an unseen companion, at 95% confidence", "solMass"),
    "dropped_times": Term(ARRAY(Double()), "Times of the epochs at which a velocity was left out", "d"),
    "swapped_times": Term(ARRAY(Double()), "Times of the epochs at which the two stars were exchanged", "d"),
    "epoch": _number("The time to which the phases refer, BMJD", "d"),
    "phases": Term(ARRAY(REAL()), "Each draw's mean anomaly at the epoch", "rad"),
    **{
        plural: Term(ARRAY(REAL()), f"Each draw's {name}", ORBIT_TERMS[name].unit)
        for plural, name in (
            {"periods": "period", "eccentricities": "e"} | {f"{n}s": n for n in ("omega", "k1", "k2", "gamma")}
        ).items()
    },
    "injection": Term(Integer(), "Number of the companion that was injected into the star"),
    "q": _number("Mass ratio of the injected companion"),
    "widest_offset": _number("The largest difference between the two stars' fitted velocities", _SPEED),
    "on_real_star": Term(Boolean(), "Whether the companion was added to the star's own spectra"),
    "injects": Term(BigInteger(), "The run on whose stars this run does its task"),
    "task": Term(Text(), "For such a run: injections, halves, or a stage of adapting the model"),
    "adapted_from": Term(Text(), "For a run with --adapt, the checksum of the model that it started from"),
    "stage": Term(Text(), "While the run adapts its model: pilot, training, trial or verdict"),
    "adaptation": Term(JSONB(), "How each network did in its trial, once the run has adapted its model"),
    "record": Term(JSONB(), "What the job found"),
    "arrays": Term(LargeBinary(), "A spectrum at rest or a network's weights, as an npz file"),
    "half": Term(Integer(), "Which half of the visits: 1 or 2"),
    "zero_point": _number("What has been subtracted from the run's delta_mag, on average", "mag"),
    "zero_point_fit": Term(JSONB(), "The zero point and the scatter of delta_mag, as functions of the labels"),
    "photometric_err": _number("The part of delta_mag's error that parallax, magnitude and dust give", "mag"),
    "label_err": _number("The part of delta_mag's error that the labels' stated errors give", "mag"),
    **{
        f"{name}_shift": _number(f"What has been subtracted from {name}", "mag")
        for name in ("delta_mag", "delta_mag_fit")
    },
    "lost_sources": Term(ARRAY(Text()), "Files that the star had, and that are gone"),
    "file_notes": Term(Text(), "Files that the fit did without, and why; one to a line"),
    "facts_digest": Term(
        Text(), "Digest of the star's parallax, photometry and known orbit; a change makes the job run again"
    ),
    "held_by": Term(Text(), "The `apobin run` that keeps the job from other workers while it lives"),
    "refused_by": Term(ARRAY(Text()), "Workers that could not reach the job's files"),
    "problem": Term(Text(), "Why the worker is paused"),
    "checked_models": Term(ARRAY(Text()), "The models on which the worker's kernels have matched the emulator"),
    "manifest": Term(Text(), "The model's file model.json"),
    "weights": Term(LargeBinary(), "The model's file weights.npz"),
    "sample": Term(Integer(), "Number of the posterior sample"),
    "reviewed": Term(Boolean(), "Whether a person's review set the class"),
    "note": Term(Text(), "The reviewer's reason"),
    "reviewer": Term(Text(), "Who made the review"),
    "id": Term(BigInteger(), "Number of the row"),
    "catalog_id": Term(Uuid(), "Keeps this database's queue apart from others on the same broker"),
    "run_id": Term(BigInteger(), "The run, as in runs.id"),
    "name": Term(Text(), "Name"),
    "model_name": Term(Text(), "Name of the spectral model"),
    "model_checksum": Term(Text(), "SHA-256 of the spectral model's weights and settings"),
    "settings": Term(JSONB(), "The spectral model's bounds and thresholds"),
    "code_version": Term(Text(), "Version of apobin"),
    "created_at": Term(_TIME, "When the row was made"),
    "sources": Term(ARRAY(Text()), "Paths or URLs of the star's files"),
    "fingerprint": Term(Text(), "Digest of the files' names, sizes and times; a change makes the job run again"),
    "state": Term(Text(), "waiting, queued, running, done, failed or cancelled"),
    "priority": Term(Integer(), "Higher runs first"),
    "attempts": Term(Integer(), "Times that a worker has started the job since it was enqueued or retried"),
    "claim": Term(Integer(), "Rises with every start; only the holder of the latest may store a result"),
    "queue": Term(Text(), "The broker's queue to which the job was sent"),
    "worker": Term(Text(), "The worker that took the job"),
    "enqueued_at": Term(_TIME, "When the job was enqueued; a star's latest gives its catalog row"),
    "not_before": Term(_TIME, "When a job that is backing off may be sent again"),
    "queued_at": Term(_TIME, "When the job was sent to the broker"),
    "lease_until": Term(_TIME, "When the job is taken back unless its lease is renewed"),
    "deadline": Term(_TIME, "When the running job reaches its time limit"),
    "finished_at": Term(_TIME, "When the job ended"),
    "cpu_seconds": _number("Processor time of the job", "s"),
    "cause": Term(Text(), "Kind of failure"),
    "error": Term(Text(), "What went wrong"),
    "processes": Term(Integer(), "Jobs that the worker runs at once"),
    "seen_at": Term(_TIME, "The worker's last sign of life"),
    "ra": _number("Right ascension", "deg"),
    "dec": _number("Declination", "deg"),
    "field": Term(Text(), "The survey's field"),
    "telluric": Term(Boolean(), "Whether the star was observed as a telluric standard"),
    **{f"{band}_mag": _number(f"2MASS {band.upper()} magnitude", "mag") for band in "jhk"},
    "parallax_err": _number("Error of the parallax", "mas"),
    "gaia_id": Term(BigInteger(), "Gaia source id, of the data release that the survey's file or catalog used"),
    **{f"{band}_mag_err": _number(f"Error of {band}_mag", "mag") for band in "jhk"},
    "a_k": _number("Extinction in the K band", "mag"),
    "a_k_err": _number("Error of a_k", "mag"),
    "ruwe": _number("Gaia's renormalised unit weight error"),
    "known_period": _number("An orbital period that is known beforehand", "d"),
    "known_period_err": _number("Error of known_period", "d"),
    "known_t0": _number("The time of an eclipse that is known beforehand, BMJD", "d"),
    "known_t0_err": _number("Error of known_t0", "d"),
    "known_inclination": _number("An inclination that is known beforehand", "deg"),
    "known_inclination_err": _number("Error of known_inclination", "deg"),
    "survey_mgfe": _number("The survey's [Mg/Fe]", "dex"),
    "survey_teff": _number("The survey's Teff", "K"),
    "survey_logg": _number("The survey's log g", "dex"),
    "survey_feh": _number("The survey's [Fe/H]", "dex"),
}
