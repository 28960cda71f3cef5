"""What the fits give. Field names are the JSON keys and SQL columns; `star_class` is written `class`."""

from dataclasses import dataclass, field, fields
from html import escape
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import UsageError
from ..base.seeds import seeded
from .comparison import Comparison
from .correlations import Correlations
from .flags import doubts
from .orbit import Orbit
from .summary import result_html, result_text
from .visit import Visit

if TYPE_CHECKING:
    from astropy.table import Table

CLASSES = ("single", "sb1", "sb2", "sb2_hidden_third", "sb3", "unclassified")
STAR_TYPES = ("dwarf", "cool_dwarf", "subgiant", "giant", "other")


@dataclass(frozen=True)
class ModelScore:
    """One model's fit, whether or not it was chosen, as in `Result.models`.

    Attributes
    ----------
    fitted_to : str
        "combined" or "visits".
    model : str
        Name of the model, such as "single", "binary" or "sb2".
    chi2 : float
        On the same pixels for every model with the same `fitted_to`.
    n_pixels : int
        Pixels that were fitted.
    teff, logg, feh, mgfe : float
        The primary's labels, as in `Result`: Teff in K, and the others in dex.
    q_spec, q2, q3 : float or None
        The mass ratio of a pair, or those of a triple's heavier and lighter companions.
    vmacro1, vmacro2, vmacro3 : float or None
        Each star's line broadening, in km/s. A star with a v sin i has none.
    vsini, vsini1, vsini2, vsini3 : float or None
        v sin i of a lone star, and of each star, in km/s, in a model with rotation.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> result = apobin.fit(target, apobin.load_model())
    >>> chi2 = {score.model: score.chi2 for score in result.models if score.fitted_to == "visits"}
    >>> chi2["sb2"] < chi2["single"]
    True
    """

    fitted_to: str
    model: str
    chi2: float
    n_pixels: int
    teff: float
    logg: float
    feh: float
    mgfe: float
    vmacro1: float | None = None
    vmacro2: float | None = None
    vmacro3: float | None = None
    q_spec: float | None = None
    q2: float | None = None
    q3: float | None = None
    vsini: float | None = None
    vsini1: float | None = None
    vsini2: float | None = None
    vsini3: float | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """The class and the measurements of one target, as `fit` gives them.

    Star 1 is the primary. A value that does not apply, or that could not be measured, is None. Check `secure` before
    you use the class, and `flags` before you use the numbers.

    Attributes
    ----------
    apogee_id : str
        The survey's id of the star.
    star_class : str
        "single" (no companion was found), "sb1" (one star is seen, and it moves), "sb2" (two are seen),
        "sb2_hidden_third" (two are seen, and their motion needs a third), "sb3" (three are seen) or "unclassified" (the
        model cannot show the spectrum, and no motion is seen). JSON, SQL and tables call it `class`.
    secure : bool
        Whether nothing that is known casts doubt on the class. If something does, `flags` says what.
    paper_class : str or None
        The class by the routing and bare thresholds of El-Badry et al. 2018, before vetting. With the wide model it
        is None for a star outside that paper's range.
    star_type : str or None
        The primary's kind: dwarf, cool_dwarf, subgiant or giant; or other, for an SB1 beyond the model's range.
    flags : tuple of str
        Names of the warnings that apply. A notebook shows their meanings with the result.
    teff, teff_err : float or None
        Effective temperature of the primary, in K. The errors of the labels and of `q_spec` include the model's part.
    logg, logg_err : float or None
        Surface gravity of the primary, log10(g / cm s^-2), in dex.
    feh, feh_err, mgfe, mgfe_err : float or None
        [Fe/H] and [Mg/Fe], the same for all the stars, in dex. They are not measured for a cool dwarf.
    vmacro1, vmacro2, vmacro3 : float or None
        Each star's line broadening, in km/s. A star with a v sin i has none.
    vsini, vsini1, vsini2, vsini3 : float or None
        v sin i of a lone star, and of each star, in km/s, where the lines ask for rotation.
    q_spec, q_spec_err : float or None
        A pair's mass ratio, the companion's mass over the primary's, from the spectrum.
    q_dyn, q_dyn_err : float or None
        The mass ratio from the velocities, where both stars move by 10 km/s or more, or a faint one is found.
    q2, q2_err, q3, q3_err : float or None
        Masses of a triple's heavier and lighter companions over the primary's.
    q_spec_limit, q2_limit, q3_limit : bool or None
        Whether that mass ratio is only an upper limit.
    q_max : float or None
        Upper limit on the mass ratio of an SB1's main-sequence companion.
    light_max : float or None
        Upper limit on the share of the H-band light that an SB1's companion gives, if it has a cool dwarf's lines.
    mass1, mass1_err, mass2, mass2_err, mass3, mass3_err : float or None
        Each star's mass from its labels and isochrones, in solar masses. A giant has none. `mass2` is `q_dyn` times
        `mass1` where that is more precise.
    radius1, radius1_err, radius2, radius2_err, radius3, radius3_err : float or None
        Each star's radius from its labels and isochrones, in solar radii.
    teff2, teff2_err, teff3, teff3_err : float or None
        The companions' effective temperatures, in K.
    logg2, logg3 : float or None
        The companions' surface gravities, in dex.
    flux2, flux3 : float or None
        The share of the H-band light that each companion gives.
    v1, v1_err, v2, v2_err : float or None
        Barycentric velocities of stars that do not move, in km/s. Those of moving stars are in `visits`.
    gamma, gamma_err : float or None
        Barycentric velocity of the pair's centre of mass, in km/s.
    dv_max : float or None
        Range of the primary's velocity over the visits, in km/s.
    vscatter : float or None
        Scatter of the survey pipeline's velocities, in km/s.
    decided_by : str or None
        The test that decided the class: "second_star", "faint_companion", "motion", "momentum" or "third_star"; or a
        veto, such as "not_a_giant", if that kept a star out or left the target unclassified.
    evidence, evidence_threshold : float or None
        The value of that test, and the value above which it is passed.
    second_star : float or None
        The value of the test for a second star, whichever test decided.
    p_spectrum, p_multiple : float or None
        Probability that a second star's light is present: from the spectra alone, and from spectra and parallax.
    p_companion : float or None
        Probability that there is a companion which shows, by its light or by the primary's motion.
    p_chance : float or None
        Probability that the second star is an unrelated one in the same fibre.
    delta_chi2, f_imp : float
        chi2 of one star less that of two, and the paper's improvement fraction, on the combined spectrum.
    reduced_chi2 : float
        chi2 a pixel of the chosen model.
    delta_mag, delta_mag_err : float or None
        How much brighter the star is than one star of its labels, in mag. It needs a parallax and a magnitude.
    delta_mag_fit : float or None
        The `delta_mag` that the fitted companions would give, in mag.
    q_phot : float or None
        Mass ratio of the companion that would give `delta_mag`.
    fitted_to : str
        "combined" or "visits": the spectra on which the class rests.
    snr : float
        Signal-to-noise ratio a pixel of the combined spectrum.
    n_visits : int
        Visits with S/N of 30 or more, without any that were left out.
    left_out_visits : tuple of str
        The file and time of each visit that was left out: as another star's, for a neighbour's light, or as asked.
    labels_at_bound : tuple of str
        Which of "teff", "logg", "feh" and "mgfe" lie at a limit of the model, as the flag `label_at_bound` warns.
    ra, dec : float or None
        Right ascension and declination, in deg.
    gaia_id : int or None
        Gaia source id, of the data release that the survey's file or catalog used.
    release : int or None
        The newest data release among the star's files.
    telescope : str or None
        The telescopes that took the spectra, separated by commas.
    simulated : bool
        Whether the spectra are simulated.
    visits : tuple of Visit
        Each star's velocity at each visit of S/N 5 or more, in order of time.
    models : tuple of ModelScore
        The chi2 and labels of every model that was fitted.
    comparisons : tuple of Comparison
        Every test between two hypotheses that the decision made, in turn.
    orbit : Orbit or None
        The attempt at an orbit, solved or not. None if none was made.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M06133561+2433362")
    >>> result = apobin.fit(target, apobin.load_model())
    >>> result.star_class, round(result.teff, -2), round(result.q_spec, 1)
    ('sb2', 4800.0, 0.9)
    """

    apogee_id: str
    star_class: str
    paper_class: str | None
    star_type: str | None = None
    flags: tuple[str, ...]
    teff: float | None = None
    logg: float | None = None
    feh: float | None = None
    mgfe: float | None = None
    vmacro1: float | None = None
    vmacro2: float | None = None
    vmacro3: float | None = None
    q_spec: float | None = None
    q2: float | None = None
    q3: float | None = None
    q_dyn: float | None = None
    gamma: float | None = None
    dv_max: float | None = None
    q_max: float | None = None
    vsini: float | None = None
    teff_err: float | None = None
    logg_err: float | None = None
    feh_err: float | None = None
    mgfe_err: float | None = None
    q_spec_err: float | None = None
    delta_chi2: float
    f_imp: float
    reduced_chi2: float
    fitted_to: str
    snr: float
    vscatter: float | None
    n_visits: int
    vsini1: float | None = None
    vsini2: float | None = None
    vsini3: float | None = None
    teff2: float | None = None
    logg2: float | None = None
    flux2: float | None = None
    teff3: float | None = None
    logg3: float | None = None
    flux3: float | None = None
    q2_err: float | None = None
    q3_err: float | None = None
    q_dyn_err: float | None = None
    gamma_err: float | None = None
    v1: float | None = None
    v1_err: float | None = None
    v2: float | None = None
    v2_err: float | None = None
    decided_by: str | None = None
    evidence: float | None = None
    evidence_threshold: float | None = None
    second_star: float | None = None
    p_spectrum: float | None = None
    p_multiple: float | None = None
    p_companion: float | None = None
    p_chance: float | None = None
    delta_mag: float | None = None
    delta_mag_err: float | None = None
    delta_mag_fit: float | None = None
    q_phot: float | None = None
    ra: float | None = None
    dec: float | None = None
    gaia_id: int | None = None
    release: int | None = None
    telescope: str | None = None
    simulated: bool = False
    teff2_err: float | None = None
    teff3_err: float | None = None
    mass1: float | None = None
    mass1_err: float | None = None
    radius1: float | None = None
    radius1_err: float | None = None
    mass2: float | None = None
    mass2_err: float | None = None
    radius2: float | None = None
    radius2_err: float | None = None
    mass3: float | None = None
    mass3_err: float | None = None
    radius3: float | None = None
    radius3_err: float | None = None
    q_spec_limit: bool | None = None
    q2_limit: bool | None = None
    q3_limit: bool | None = None
    left_out_visits: tuple[str, ...] = ()
    labels_at_bound: tuple[str, ...] = ()
    light_max: float | None = None
    visits: tuple[Visit, ...] = ()
    models: tuple[ModelScore, ...] = ()
    comparisons: tuple[Comparison, ...] = ()
    orbit: Orbit | None = None
    _correlations: Correlations = field(default=Correlations(), repr=False)

    @property
    def secure(self) -> bool:
        """Whether nothing that is known casts doubt on the class."""
        return not doubts(vars(self) | {"class": self.star_class})

    def __str__(self) -> str:
        return result_text(self.to_dict())

    def _repr_html_(self) -> str:
        return f"<h4>{escape(self.apogee_id)}: {self.star_class}</h4>{result_html(self.to_dict())}"

    def samples(self, count: int = 1000, seed: int | None = None) -> "Table":
        """Draw the labels and the mass ratios, to carry their errors into what you compute from them.

        The draws are Gaussian. Their widths are the stated errors, which include the model's, and their correlations
        are those of the fit.

        Parameters
        ----------
        count : int, default 1000
            The number of draws.
        seed : int, optional
            By default it comes from the star's id.

        Returns
        -------
        astropy.table.Table
            A row for each draw, with those of teff, logg, feh, mgfe, q_spec, q2, q3 and q_dyn that were measured. A
            label that was fixed has one value, and a mass ratio that is only a limit is left out.

        Raises
        ------
        ApobinError
            If `count` is not a whole number above zero.

        Examples
        --------
        >>> target = apobin.read_target("spectra/2M06133561+2433362")
        >>> result = apobin.fit(target, apobin.load_model())
        >>> samples = result.samples()
        >>> len(samples), samples.colnames[:5]
        (1000, ['teff', 'logg', 'feh', 'mgfe', 'q_spec'])
        """
        if not isinstance(count, Integral) or count < 1:
            raise UsageError(f"count is {count!r}; expected a whole number above zero.")
        rng = seeded(self.apogee_id) if seed is None else np.random.default_rng(seed)
        return self._correlations.draws(vars(self), count, rng)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values, as `apobin fit --json` prints them.

        Returns
        -------
        dict
            Every attribute, with `star_class` as "class". "visits", "models" and "comparisons" are lists of dicts, and
            "orbit" is `Orbit.to_dict` or None.

        Examples
        --------
        >>> target = apobin.read_target("spectra/2M19245882+4714573")
        >>> result = apobin.fit(target, apobin.load_model())
        >>> result.to_dict()["class"]
        'sb2'
        """
        record = {item.name.replace("star_class", "class"): getattr(self, item.name) for item in fields(self)}
        del record["_correlations"]
        first = {"apogee_id": self.apogee_id, "class": self.star_class, "secure": self.secure}
        return (
            first
            | record
            | {
                "left_out_visits": list(self.left_out_visits),
                "labels_at_bound": list(self.labels_at_bound),
                "flags": list(self.flags),
                "visits": [vars(visit).copy() for visit in self.visits],
                "models": [vars(score).copy() for score in self.models],
                "comparisons": [vars(each) | {"passed": each.passed} for each in self.comparisons],
                "orbit": self.orbit and self.orbit.to_dict(),
            }
        )
