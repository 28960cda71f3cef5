"""Every flag that a result can carry: its meaning, its test, and its bearing on `secure`. No flag changes a class."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from .comparison import MARGIN
from .findings import Findings
from .target import SOUTH

Record = Mapping[str, Any]
_ONE_STAR = ("single", "sb1")
# A parallax settles what the spectra leave open if it takes p_multiple this near to 0 or 1.
_SETTLED = 0.05
# Spots add no light and dim the star a little, so they fit better where under this share of a companion's is seen.
_SPOTS_BELOW = 1 / 3
# In magnitudes: spots also bend the labels so that the star seems brighter, so a pair may lack no more light than this.
_SPOTS_SHORTFALL = 0.25
# In km/s: a neighbour's light cannot drag a star's lines this far.
BEYOND_DRAG = 5.0
# In km/s: about where the published model's vmacro ends; and the most that a triple's outer star moves by.
FAST, _OUTER_SPAN = 40.0, 5.0
# The total chi2 of a model's lines against a flat spectrum, below which no threshold can be reached.
FEATURELESS = 3000.0
# Rotation explains a false pair if it takes this share of the pair's gain.
_BY_ROTATION = 0.3
# In km/s: about the most by which pulsation moves the lines of a Mira.
_MIRA = 30.0


class Doubt(NamedTuple):
    """When a flag casts doubt on the class: in words, and as a test of a result."""

    when: str
    applies: Callable[[Record], bool] = lambda _: True


class Flag(NamedTuple):
    """`raised` tests what the fits found. With no `doubt`, the flag has no bearing on `secure`."""

    meaning: str
    raised: Callable[[Findings], bool] | None
    doubt: Doubt | None = None


def _overrules_the_paper(star: Findings) -> bool:
    return star.stars == 1 and star.paper_class not in (None, *_ONE_STAR) and "not_in_step" not in star.failed


def _vetoed_a_star(star: Findings) -> bool:
    """A disc accounts for light with no lines."""
    has_disc = star.has_emission or star.is_veiled
    return bool(star.failed & {"not_a_giant", "giants_part"}) or ("own_lines" in star.failed and not has_disc)


def _spots_remain(record: Record) -> bool:
    """Spots that large need rotation."""
    if record["delta_mag"] is None or record["delta_mag_fit"] is None:
        return record["vsini1"] is not None
    expected = record["delta_mag_fit"]
    return bool(record["delta_mag"] < max(expected * _SPOTS_BELOW, expected - _SPOTS_SHORTFALL))


def _third_remains(record: Record) -> bool:
    """The paper's models have no rotation, and make up for it with a third star."""
    if record["delta_mag"] is None or record["delta_mag_fit"] is None:
        return "fast_rotator" not in record["flags"]
    return bool(record["delta_mag"] > record["delta_mag_fit"] + record["delta_mag_err"])


def _neighbour_remains(record: Record) -> bool:
    if record["class"] == "sb1":
        return (record["dv_max"] or 0.0) < BEYOND_DRAG
    return record["q_dyn"] is None


_ALWAYS = Doubt("always")
_OF_ONE_STAR = Doubt("for `single` and `sb1`", lambda record: record["class"] in _ONE_STAR)
# A run's calibration of brightness raises the first kind again, with no spectra. The others come from no one fit.
_BY_BRIGHTNESS = _IN_DATABASE = _BY_PRIORS = None
_FLAGS = {
    "out_of_range": Flag(
        "The star lies outside the model's range of Teff, log g or [Fe/H].",
        lambda star: bool(star.failed & {"resemblance", "within_range", "line_strength"}),
        Doubt("unless the star is an `sb1` by its own lines", lambda record: record.get("star_type") != "other"),
    ),
    "weak_lines": Flag(
        "The lines are far weaker than the model's weakest, as in a star of [Fe/H] below -1.",
        lambda star: "line_strength" in star.failed,
    ),
    "poor_fit": Flag(
        "The fit is worse than noise and the model's errors can explain; or an `other` star's visits are unlike.",
        lambda star: star.misfit > 1,
        _ALWAYS,
    ),
    "may_pulsate": Flag(
        "The star may be a cool giant, whose pulsation can imitate an orbit.",
        lambda star: star.may_pulsate,
        Doubt(f"unless `dv_max` is over {_MIRA:g} km/s", lambda record: (record["dv_max"] or 0.0) <= _MIRA),
    ),
    "emission": Flag(
        "Hydrogen's Brackett lines are in emission, as in a young star. They were masked.",
        lambda star: star.has_emission,
    ),
    "veiled": Flag(
        "Light with no lines, as from a disc, weakens the star's lines. That was allowed for.",
        lambda star: star.is_veiled,
        Doubt("unless the class is `single`", lambda record: record["class"] != "single"),
    ),
    "label_at_bound": Flag(
        "A label lies at a limit of the model. `labels_at_bound` says which.", lambda star: bool(star.labels_at_bound)
    ),
    "q_upper_limit": Flag(
        "The companion is cooler than the model reaches, so its mass ratio is an upper limit.",
        lambda star: star.has_upper_limit,
    ),
    "interpolated": Flag(
        "A star lies from 3300 to 4000 K, where the model is interpolated and untested on real stars.",
        lambda star: star.is_interpolated,
    ),
    "second_lines": Flag(
        "A second star fits better, but cannot be told from unusual abundances or from light with no lines.",
        _vetoed_a_star,
        _ALWAYS,
    ),
    "low_snr": Flag(
        "The combined spectrum has S/N under 50, where few binaries can be found.",
        lambda star: star.snr < 50,
        _OF_ONE_STAR,
    ),
    "telluric": Flag("The survey observed the star as a telluric standard.", lambda star: star.target.telluric),
    "featureless": Flag(
        "The lines are too weak against the noise to show a companion.",
        lambda star: star.line_power < FEATURELESS and "resemblance" not in star.failed,
        _OF_ONE_STAR,
    ),
    "fast_rotator": Flag("A star's v sin i or vmacro is above 40 km/s.", lambda star: star.widest_lines > FAST),
    "rotation_explains": Flag(
        "The paper's test finds a companion, but one rotating star fits as well.",
        lambda star: _overrules_the_paper(star) and star.share_by_rotation > _BY_ROTATION,
    ),
    "model_error_explains": Flag(
        "The paper's test finds a companion, but the model's error could mimic it.",
        lambda star: _overrules_the_paper(star) and star.share_by_rotation <= _BY_ROTATION,
        Doubt(f"unless `p_multiple` is under {_SETTLED}", lambda record: (record["p_multiple"] or 0.0) >= _SETTLED),
    ),
    "model_uncertain": Flag(
        "A cool, metal-poor pair with no velocity offset. The model's error can mimic such a companion.",
        lambda star: star.in_uncertain_corner,
        Doubt(
            f"unless `p_multiple` is over {1 - _SETTLED}", lambda record: (record["p_multiple"] or 0.0) <= 1 - _SETTLED
        ),
    ),
    "could_be_spots": Flag(
        "The companion's lines never separate from the primary's, so it may be spots on one star.",
        lambda star: star.offset_in_line_widths < 1,
        Doubt(
            "if `delta_mag` is under a third of `delta_mag_fit`, or 0.25 under it; "
            "with no parallax, if the star rotates",
            _spots_remain,
        ),
    ),
    "overluminous": Flag(
        "By its parallax, the target is too bright to be one star, which supports a companion.", _BY_BRIGHTNESS
    ),
    "underluminous": Flag("The system is too faint for the stars that were fitted.", _BY_BRIGHTNESS, _ALWAYS),
    "unexplained_light": Flag(
        "The system is too bright for the stars that were fitted, so another is likely.", _BY_BRIGHTNESS, _ALWAYS
    ),
    "positive_slope": Flag(
        "The two stars of the best fit move together, so they are taken for one star.",
        lambda star: "not_in_step" in star.failed,
        _ALWAYS,
    ),
    "unclear_third": Flag(
        "The paper's test finds a third star, but rotation or the model's error could mimic it.",
        lambda star: star.stars == 2 and star.paper_class == "sb3",
        Doubt(
            "if `delta_mag` > `delta_mag_fit` + `delta_mag_err`; with no parallax, if no star is a `fast_rotator`",
            _third_remains,
        ),
    ),
    "faint_third": Flag(
        "A third star was traced but not measured. Only results of version 0.2 or earlier have this.", _IN_DATABASE
    ),
    "more_lines": Flag(
        "The residuals hold one more set of lines, which no star of the fit accounts for.",
        lambda star: star.leftover_lines > 1,
        _ALWAYS,
    ),
    "no_steady_star": Flag(
        "No star of the triple is steady near the velocity of the other two's centre of mass. It may be a quadruple.",
        lambda star: star.least_travel > _OUTER_SPAN or star.off_a_triples_motion > MARGIN,
        _ALWAYS,
    ),
    "q_mismatch": Flag(
        "q_spec and q_dyn differ by over 0.15 and 2 sigma, or q_dyn ran into a limit and is not given.",
        lambda star: star.ratios_disagree,
        _ALWAYS,
    ),
    "few_pixels": Flag(
        "Over half of the evidence for a companion comes from one stretch of 100 pixels.",
        lambda star: star.share_in_one_stretch > 0.5,
        _ALWAYS,
    ),
    "one_visit": Flag(
        "Of three or more visits, one carries nearly all the evidence for the class.",
        lambda star: star.share_in_one_visit > 0.9,
        _ALWAYS,
    ),
    "wrong_star": Flag(
        "A visit is of another star. It was left out, and `left_out_visits` names it.",
        lambda star: "wrong_star" in star.left_out,
    ),
    "neighbour_light": Flag(
        "A visit holds the light of another star too. It was left out, and `left_out_visits` names it.",
        lambda star: "neighbour_light" in star.left_out,
    ),
    "visits_disagree": Flag(
        "The visits seem to show different stars, and it is unclear which visit is wrong.",
        lambda star: star.visits_disagree,
        _ALWAYS,
    ),
    "bright_neighbour": Flag(
        "The class rests mostly on visits that the survey flags for a bright star in the next fibre.",
        lambda star: star.share_beside_bright_star > 0.5,
        Doubt(f"unless the star is an `sb1` that moves by {BEYOND_DRAG:g} km/s or has a `q_dyn`", _neighbour_remains),
    ),
    "marginal": Flag(
        "A threshold 1.5 times higher or lower would change the class.",
        lambda star: any(1 / MARGIN < ratio < MARGIN for ratio in star.ratios),
        _ALWAYS,
    ),
    "unresolved_motion": Flag(
        "The star seems to move, but fewer than two visits give a velocity: the coadd may be smeared.",
        lambda star: star.coadd_may_be_smeared,
        _ALWAYS,
    ),
    "moves_elsewhere": Flag(
        "The visits show no motion, but the velocities that were joined to them do. See the orbit.",
        lambda star: star.moves_elsewhere,
        _OF_ONE_STAR,
    ),
    "wobble": Flag(
        "Gaia sees the star accelerate or orbit on the sky, so it has a companion.",
        lambda star: star.wobbles,
        Doubt("for `single`", lambda record: record["class"] == "single"),
    ),
    "against_priors": Flag("The spectra lie over three errors from a prior on a label.", _BY_PRIORS),
    "unbound": Flag(
        "Two steady stars differ too much in velocity to be in a long orbit about each other.",
        lambda star: star.is_unbound,
        _ALWAYS,
    ),
    "massive_companion": Flag(
        "The unseen companion outweighs any dwarf that the spectrum could hide: perhaps a remnant.",
        lambda star: star.has_massive_companion,
    ),
    "forced": Flag("The user chose the model.", lambda star: star.forced, _ALWAYS),
    "constrained": Flag(
        "The user gave limits or priors on labels, a mask, or visits to skip.", lambda star: star.constrained
    ),
    "stale": Flag("A later fit of the star failed, so this result may not reflect its files.", _IN_DATABASE, _ALWAYS),
    "missing_file": Flag(
        "One of the star's files is gone, or is not in the archive. The others were fitted.",
        lambda star: star.target.missing_file,
    ),
    "southern": Flag(
        "Some spectra are from the southern telescope, on whose data the model was not trained.",
        lambda star: SOUTH in star.target.telescopes and SOUTH not in star.model_telescopes,
    ),
    "commissioning": Flag(
        "Some spectra are from commissioning, when the resolution was lower.", lambda star: star.target.commissioning
    ),
    "simulated": Flag("The spectra are simulated.", lambda star: star.target.simulated),
    "synthetic_model": Flag(
        "Simulated spectra, fitted with the built-in toy model.", lambda star: star.synthetic_model
    ),
}
TARGET_FLAGS = {name: flag.meaning for name, flag in _FLAGS.items()}
DOUBTS = {name: flag.doubt for name, flag in _FLAGS.items() if flag.doubt}

ORBIT_FLAGS = {
    "not_converged": "The sampler reached its step limit before 30 autocorrelation times.",
    "swapped_epochs": "The two stars' velocities were exchanged at some epochs.",
    "dropped_epochs": "Some velocities were left out, as blended or as outliers.",
    "errors_assumed": "The table gave no errors, so the jitter stands for them.",
    "drift": "The velocities drift, from a third body's pull or a change of instrument. The orbit allows for that.",
    "two_gammas": "The two stars have different zero points, so gamma is the first star's alone.",
    "unseen_peak": "No epoch lies near the curve's peak, so K and e rest on the shape of the rest of the curve.",
    "long_period": "The period is longer than the time span of the data.",
    "impossible_masses": "The orbit needs masses, or a ratio of them, that the stars seen cannot have.",
    "steady_second_star": "One of the two stars hardly moves, so the orbit is the other's alone.",
    "check_unit": "The mass function is above 10 solar masses. If the velocities are in m/s, pass --unit m/s.",
    "against_constraints": "The velocities fit far better without the given period and eclipse, or with an e above 0.",
    "few_epochs": "The orbit rests on a given period and under seven epochs, too few to check the velocities' errors.",
    "large_jitter": "The velocities scatter by over five times their errors: those are too small, or some epochs bad.",
    "circular_assumed": "Too few epochs measure e, so it is held at 0: the pair is close, and a circle fits.",
    "t0_unused": "t0 was not used: the velocities contradict it, or the period is too rough to reach it.",
    "mass_assumed": "The motion does not fix m1, and m2 rests on it. `mass_basis` says where it came from.",
    "table_exchanged": "The first star of a joined table is the second star here.",
    "repeated_epochs": "Two velocities have the same time, so one exposure may have been given twice.",
    "visits_in_table": "Rows of the joined table that have the times of the star's own visits were left out.",
    "gaia_disagrees": "Gaia's orbit does not fit the velocities or the given period, and was not used. "
    "It is a triple's, spurious, or another star's.",
    "knowledge_unused": "The fit with Gaia does not hold the period, `t0`, inclination or round shape that you gave.",
    "large_sky_jitter": "The transits scatter far beyond their errors about this orbit, so its period may be an alias.",
    "period_from_gaia": "The period was taken from Gaia's spectroscopic or eclipsing solution, which may be an alias.",
    "no_parallax": "Gaia sees an orbit, but the parallax is too small to give it a size, so it was not used.",
    "node_ambiguous": "`node` may be off by pi, and so may `omega` unless the velocities vary.",
    "may_be_twins": "A near twin with blended lines could give the same wobble as a light companion. See the samples.",
    "dark_assumed": "The companion was taken to give no light. If it gives some, it is heavier than m2.",
    "wide_pair": "The stars are over 20 mas apart and both shine, so Gaia's centroid may miss their photocentre.",
    "offsets_assumed": "The draws assume that the instruments' zero points agree to 1 km/s.",
    "offset_third": "The pair's centre-of-mass velocity is over 10 km/s from the steady star's.",
}


def flags_of(star: Findings, others: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Those that the findings raise, with the `others`, in the table's order."""
    return tuple(name for name, flag in _FLAGS.items() if name in others or (flag.raised and flag.raised(star)))


def in_order(names: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in _FLAGS if name in names)


def doubts(record: Record) -> list[str]:
    """Those of a result's flags that cast doubt on its class. It is `secure` if there are none."""
    return [flag for flag in record["flags"] if flag in DOUBTS and DOUBTS[flag].applies(record)]
