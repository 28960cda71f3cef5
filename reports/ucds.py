"""Each column's Unified Content Descriptor, by which the Virtual Observatory's tools know it."""

import re

_UCDS = {
    "apogee_id": "meta.id;meta.main",
    "gaia_id|run_id|id|name|source|visit|sample|injection|stars|field|model|model_name|left_out_visits": "meta.id",
    "step|test|richer|simpler|labels_at_bound": "meta.id",
    "ra": "pos.eq.ra;meta.main",
    "dec": "pos.eq.dec;meta.main",
    r"(survey_)?teff\d?": "phys.temperature.effective",
    r"(survey_)?logg\d?": "phys.gravity",
    "(survey_)?feh": "phys.abund.Fe",
    "(survey_)?mgfe": "phys.abund",
    r"vmacro\d?": "spect.line.broad;phys.veloc",
    r"vsini\d?": "phys.veloc.rotat",
    r"q|q\d|q_(spec|dyn|max|phot)": "phys.mass;arith.ratio",
    r"flux\d": "phot.flux;em.IR.H;arith.ratio",
    r"v\d|gamma|steady_velocity": "spect.dopplerVeloc",
    r"k\d|dv_max|vscatter|widest_offset|gamma_diff|jitters?|offsets|rms": "spect.dopplerVeloc;arith.diff",
    "p_(multiple|spectrum|companion|chance|eclipse)": "stat.probability",
    "delta_mag(_fit)?": "phot.mag;arith.diff",
    "[jhk]_mag": "phot.mag;em.IR",
    "parallax": "pos.parallax",
    "(known_)?period(_low|_high)?": "time.period",
    "drift": "phys.acceleration",
    r"tp|t_conj\d|bmjd|epoch|drift_epoch|known_t0": "time.epoch",
    "e": "src.orbital.eccentricity",
    "node": "src.orbital.node",
    "omega": "src.orbital.periastron",
    "(known_)?inclination": "src.orbital.inclination",
    r"radius\d": "phys.size.radius",
    ".*_limit": "meta.code.error",
    "a0?|a1?_sini": "phys.size.smajAxis",
    r"m\d(_sin3i|_min)?|mass_function|mass\d": "phys.mass",
    "class|paper_class|review|star_type": "src.class",
    "secure|flags|status": "meta.code.qual",
    "reviewed|simulated|telluric|passed|decisive": "meta.code",
    "snr": "stat.snr",
    ".*chi2": "stat.fit.chi2",
    "n_.*": "meta.number",
    "un_vn|f_imp|evidence.*|threshold|second_star": "stat.value",
    "(dropped|swapped)_times": "time.epoch",
}


def ucd_of(column: str) -> str | None:
    if (value := re.sub("_(err|minus|plus)$", "", column)) != column:
        return f"stat.error;{ucd_of(value)}" if ucd_of(value) else "stat.error"
    return next((ucd for pattern, ucd in _UCDS.items() if re.fullmatch(pattern, column)), None)
