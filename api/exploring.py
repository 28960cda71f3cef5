"""Targets from arrays, and the spectra and figures behind a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units
from astropy.table import Table

from ..models.base.arrays import FloatArray
from ..models.base.errors import InputError, UsageError
from ..models.base.grid import LIGHT_SPEED, checked_window, grid_wavelength
from ..models.fitting.engine import Engine
from ..models.measurement.analysis import Analysis, analyse
from ..models.records.orbit import Orbit
from ..models.records.results import Result
from ..models.records.target import ROW_FACTS, Facts, Target
from ..survey.spectra.frames import frame_and_time
from ..survey.spectra.plain_spectrum import from_arrays
from ..survey.spectra.reading import MAX_VISITS
from ..workflows.checked_calls import TEXT, checked, instance_of, wrong_type
from ..workflows.finding.inputs import knowing_tables, read_facts
from .arguments import MODEL, TABLE, TARGET, constraints_of, ends, gaia_inputs, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A visit's wavelength, flux and error.
_Arrays = tuple[FloatArray, FloatArray, FloatArray]


@checked()
def make_target(
    wavelength: Any,
    flux: Any = None,
    error: Any = None,
    *,
    ivar: Any = None,
    bmjd: float | Sequence[float] | None = None,
    apogee_id: str = "star",
    simulated: bool = False,
    frame: float | Sequence[float] | None = None,
    **facts: float,
) -> Target:
    """Make a target from arrays, or from specutils spectra.

    The spectra need not be normalised, and are resampled onto APOGEE's grid. Masked and NaN pixels are ignored.

    Parameters
    ----------
    wavelength : array_like, or specutils spectra
        Barycentric vacuum wavelengths, in angstroms or as a quantity: one row for all the visits, or a row for each.
        With no `flux`, a specutils spectrum that has an uncertainty, or a list of them. If it was read from an apStar
        or an apVisit, its header gives its frame, and an apVisit's time.
    flux : array_like, optional
        In any unit, of shape (pixels,) or (visits, pixels).
    error : array_like, optional
        The flux's standard deviation, in its unit and shape. Give either this or `ivar`.
    ivar : array_like, optional
        The flux's inverse variance.
    bmjd : float or sequence of float, optional
        Each visit's time of mid-exposure, BJD_TDB - 2400000.5, in days. An orbit needs them.
    apogee_id : str, default "star"
        The star's name, which also seeds its fit.
    simulated : bool, default False
        Whether the spectra are simulated. The result is then flagged `simulated`.
    frame : float or sequence of float, optional
        The km/s that make velocities on these wavelengths barycentric, for all the visits or for each: the barycentric
        correction, or the velocity by which a spectrum was shifted to rest. It is asked for if a header leaves it open.
    **facts : float or quantity
        What else is known: ra and dec (deg); parallax and parallax_err (mas); j_mag, h_mag, k_mag, each with its _err,
        a_k and a_k_err (mag); ruwe; gaia_id; and known_period (d), known_t0 (BMJD) and known_inclination (deg),
        each with its _err.

    Returns
    -------
    Target
        With its visits in order of time.

    Raises
    ------
    ApobinError
        If the shapes or units disagree, the wavelengths miss the H band, or a fact is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> wavelength = np.geomspace(15150, 16950, 8000)
    >>> flux = np.random.default_rng(0).normal(1, 0.01, (2, 8000))
    >>> error = np.full_like(flux, 0.01)
    >>> target = apobin.make_target(wavelength, flux, error, bmjd=[57000.2, 57003.1], parallax=4.2, parallax_err=0.02)
    >>> len(target.visits), target.facts.parallax
    (2, 4.2)
    """
    if unknown := facts.keys() - (names := [name for name in vars(Facts()) if name not in ROW_FACTS]):
        raise UsageError(f"There is no fact {min(unknown)}. The facts are: {', '.join(names)}.")
    facts = {k: v if k == "gaia_id" or v is None else number(k, v) for k, v in facts.items()}
    if not isinstance(facts.get("gaia_id"), Real | str | None):
        raise wrong_type("gaia_id", facts["gaia_id"], "an integer")
    if isinstance(facts.get("gaia_id"), float):
        raise UsageError("gaia_id is a float, which has lost the id's last digits; give it as an integer.")
    if (facts.get("known_period") or 1) < 0:
        raise UsageError(f"known_period is {facts['known_period']:g}; expected a positive number of days.")
    if flux is None:
        given = wavelength if isinstance(wavelength, list | tuple) else [wavelength]
        visits, frames, times = _from_specutils(given, by_header=frame is None)
    elif (error is None) == (ivar is None):
        raise UsageError("Give either error or ivar with the flux.")
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = _rows(error, flux) if ivar is None else [row**-0.5 for row in _rows(ivar)]
        visits = _matched(_rows(wavelength, units.AA), _rows(flux), errors)
        frames, times = [0.0] * len(visits), [None] * len(visits)
    times = times if bmjd is None else _times(bmjd)
    frames = frames if frame is None else _frames(frame, len(visits))
    if len(times) != len(visits) or not 0 < len(visits) <= MAX_VISITS:
        raise InputError(
            f"{apogee_id}: {len(visits)} spectra and {len(times)} times; expected 1 to {MAX_VISITS} of each."
        )
    with np.errstate(all="ignore"):
        spectra = [
            from_arrays(apogee_id, own * (1 + shift / LIGHT_SPEED), light, sigma, time)
            for (own, light, sigma), shift, time in zip(visits, frames, times, strict=True)
        ]
    ordered = tuple(sorted(spectra, key=lambda visit: visit.bmjd or 0.0))
    return Target(apogee_id, visits=ordered, simulated=simulated, facts=Facts().updated(facts))


def _rows(values: Any, like: Any = None) -> list[FloatArray]:
    """Masked values become NaN. A quantity is converted to the unit of `like`."""
    if isinstance(values, list | tuple) and len(values) and np.ndim(values[0]):
        return [row for part in values for row in _rows(part, like)]
    unit, own = like if isinstance(like, units.UnitBase) else getattr(like, "unit", None), getattr(values, "unit", None)
    try:
        plain = np.where(getattr(values, "mask", False), np.nan, np.asarray(values, float))
        return list(np.atleast_2d(own.to(unit, plain, units.spectral()) if own and unit else plain))
    except (ValueError, TypeError) as error:
        raise InputError(f"The arrays must hold numbers, in units that agree ({error}).") from error


def _matched(wavelength: list[FloatArray], flux: list[FloatArray], error: list[FloatArray]) -> list[_Arrays]:
    wavelength = wavelength * len(flux) if len(wavelength) == 1 else wavelength
    if not [row.shape for row in wavelength] == [row.shape for row in flux] == [row.shape for row in error]:
        raise InputError("The wavelengths, fluxes and errors differ in shape.")
    return list(zip(wavelength, flux, error, strict=True))


def _times(bmjd: Any) -> list[float | None]:
    try:
        return list(np.atleast_1d(bmjd).astype(float).reshape(-1).tolist())
    except (TypeError, ValueError) as error:
        raise wrong_type("bmjd", bmjd, "a number of days for each visit") from error


def _frames(frame: Any, count: int) -> list[float]:
    frames = [number("gamma", each) for each in frame] if np.ndim(frame) else [number("gamma", frame)] * count
    if len(frames) != count or not np.isfinite(frames).all():
        raise UsageError(f"frame must be one velocity, or one for each of the {count} spectra.")
    return frames


def _from_specutils(spectra: Sequence[Any], by_header: bool) -> tuple[list[_Arrays], list[float], list[float | None]]:
    """Each visit's arrays, frame and time. The chips of an apVisit may come as spectra of their own."""
    files: dict[int, tuple[Any, list[_Arrays]]] = {}
    for place, spectrum in enumerate(spectra):
        rows, header = _unpacked(spectrum), (getattr(spectrum, "meta", None) or {}).get("header")
        key = hash(header.tostring()) if header is not None and hasattr(header, "tostring") else place
        files.setdefault(key, (header, []))[1].extend(rows)
    visits, frames, times = list[_Arrays](), list[float](), list[float | None]()
    for header, rows in files.values():
        shift, time = frame_and_time(header, rows[0][0], len(rows)) if by_header else (0.0, None)
        if time is not None:
            own, light, sigma = map(np.concatenate, zip(*rows, strict=True))
            rows = [(own, light, sigma)]
        visits, frames, times = visits + rows, frames + [shift] * len(rows), times + [time] * len(rows)
    return visits, frames, times


def _unpacked(spectrum: Any) -> list[_Arrays]:
    from astropy.nddata import StdDevUncertainty

    if not hasattr(spectrum, "spectral_axis") or spectrum.uncertainty is None:
        raise UsageError("Give wavelength, flux and error, or a specutils spectrum that has an uncertainty.")
    with np.errstate(divide="ignore"):
        error = spectrum.uncertainty.represent_as(StdDevUncertainty).quantity
    error = np.where(False if spectrum.mask is None else spectrum.mask, np.inf, _rows(error, spectrum.flux))
    return _matched(_rows(spectrum.spectral_axis, units.AA), _rows(spectrum.flux), list(error))


@dataclass(frozen=True, eq=False)
class Exploration:
    """A result with the spectra and figures behind it, as `explore` gives it.

    Attributes
    ----------
    result : Result
        The same as `fit` gives.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> star = apobin.explore(target, apobin.load_model())
    >>> star.result.star_class
    'sb2'
    """

    _analysis: Analysis

    @property
    def result(self) -> Result:
        return self._analysis.result

    def __str__(self) -> str:
        return str(self.result)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()

    @checked()
    def spectra(self, visit: int = 1) -> Table:
        """Tabulate one visit's normalised spectrum and the models that were fitted to it.

        Parameters
        ----------
        visit : int, default 1
            Counts the fitted visits from 1, in order of time. A fit to the combined spectrum has only visit 1.

        Returns
        -------
        astropy.table.Table
            A row for each pixel. `wavelength` is barycentric, in vacuum angstroms. `flux` and `error` are normalised,
            and NaN where the pixel was not used. `model` is the chosen model, and `star1`, `star2` and so on are its
            stars' shares, which add up to it. Every model that was tried follows under its name, such as `single`.

        Raises
        ------
        ApobinError
            If there is no such visit.

        Examples
        --------
        >>> target = apobin.read_target("spectra/2M19245882+4714573")
        >>> star = apobin.explore(target, apobin.load_model())
        >>> table = star.spectra(visit=1)
        >>> table.colnames[:6]
        ['wavelength', 'flux', 'error', 'model', 'star1', 'star2']
        >>> residuals = (table["flux"] - table["model"]) / table["error"]
        """
        fit, n = self._analysis.fit, visit - 1
        engine, spectra = fit.engine, fit.spectra
        if not 0 <= n < len(spectra):
            raise UsageError(f"The fit is to the visits 1 to {len(spectra)}, so there is no visit {visit}.")
        models = {name: each.model[n] for name, each in self._analysis.named_fits.items()}
        system, used = fit.system, spectra.inverse_error[n] > 0
        stars = engine.shifted_stars(system.parameters, system.velocities[n] - spectra.frames[n])
        wavelength = grid_wavelength()[engine.continuum.grid_index] * (1 + spectra.frames[n] / LIGHT_SPEED) * units.AA
        data = {
            "flux": np.where(used, spectra.flux[n], np.nan),
            "error": 1 / np.where(used, spectra.inverse_error[n], np.nan),
        }
        shares = {f"star{k}": share for k, share in enumerate(stars / stars.sum(0) * fit.model[n], 1)}
        return Table({"wavelength": wavelength, **data, "model": fit.model[n], **shares, **models})

    @checked()
    def figures(self, window: tuple[float, float] | None = None) -> "dict[str, Figure]":
        """Draw the figures of `apobin plot`.

        Parameters
        ----------
        window : (float, float), optional
            The wavelengths to show, in vacuum Angstroms or as astropy quantities. By default, where the stars' lines
            show best.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            "evidence" shows where two stars fit better than one, and "spectrum" the whole fit. Where they apply, there
            are also "visits", "velocities" (one star's against the other's), and those of `orbit_figures`.

        Examples
        --------
        >>> target = apobin.read_target("spectra/2M19245882+4714573")
        >>> star = apobin.explore(target, apobin.load_model())
        >>> star.figures()["evidence"].savefig("evidence.pdf")
        """
        from ..reports.target_plots import target_figures

        wavelengths = None if window is None else checked_window(ends("window", window))
        return {name: draw() for name, draw in target_figures(self._analysis, wavelengths).items()}


@checked(target=TARGET, model=MODEL, velocities=TABLE)
def explore(
    target: Target,
    model: Engine,
    *,
    force: str | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    mask: Sequence[tuple[float, float]] | None = None,
    skip_visits: Sequence[int] | None = None,
    periods: str | Path | None = None,
    velocities: "str | Path | Table | None" = None,
    astrometry: "str | Path | Table | Sequence[str | Path | Table] | None" = None,
) -> Exploration:
    """Fit a target as `fit` does, and keep the spectra for tables and figures.

    Parameters
    ----------
    target : Target
        From `read_target` or `make_target`.
    model : Model
        From `load_model`.
    force : {"single", "sb1", "sb2", "sb2_hidden_third", "sb3"}, optional
        Report this model, whatever the evidence. The result is flagged `forced`.
    fix : dict, optional
        Labels to hold at a value, such as {"feh": -0.1}, in the units of `Result` or as astropy quantities. The labels
        are teff, logg, feh, mgfe, vmacro1 and vsini1. A forced model adds its companions', such as q_spec, teff2,
        light_ratio (the second star's over the first's), q_dyn, gamma and q2. The result is flagged `constrained`.
    bounds : dict, optional
        Labels to keep within (low, high), such as {"teff": (5000, 6000)}. Names and units are as for `fix`.
    priors : dict, optional
        Gaussian priors as (mean, width), such as {"teff": (5800, 100)}. Names and units are as for `fix`. Each is
        weighed against the spectra's whole error, and the label's error is then the posterior's.
    mask : list of (float, float), optional
        Windows of barycentric vacuum wavelength to ignore, in angstroms.
    skip_visits : list of int, optional
        Visits to leave out, counted from 1 as they stand in `target.visits`.
    periods : str or Path, optional
        A table of stars with `period` (d), and perhaps `t0` and `inclination` (deg), each with its error.
    velocities : str, Path or astropy.table.Table, optional
        Other velocities, to join to the star's own for its orbit. The columns are as for `fit_orbit`.
    astrometry : str, Path, astropy.table.Table, or a list of them, optional
        Gaia's rows of `nss_two_body_orbit`, or its epoch astrometry, as files or folders. They are matched by Gaia id.

    Returns
    -------
    Exploration
        With `result`, `spectra(visit)` and `figures()`.

    Raises
    ------
    ApobinError
        As for `fit`.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> star = apobin.explore(target, apobin.load_model())
    >>> star.result.star_class, star.spectra()["wavelength"].unit
    ('sb2', Unit("Angstrom"))
    """
    constraints = constraints_of(force, fix, bounds, priors, mask, skip_visits)
    tables = read_facts(
        None, Path(periods) if periods else None, velocities=velocities, astrometry=gaia_inputs(astrometry)
    )
    target = knowing_tables(target, tables)
    return Exploration(analyse(target, model, True, constraints))


@checked(orbit=instance_of("an Orbit, such as a result's `orbit`", Orbit, NoneType), phase=TEXT, title=TEXT)
def orbit_figures(orbit: Orbit | None, *, phase: str | None = None, title: str | None = None) -> "dict[str, Figure]":
    """Draw an orbit.

    Parameters
    ----------
    orbit : Orbit or None
        From `fit_orbit`, or a result's `orbit`.
    phase : {"periastron", "eclipse"}, optional
        Where phase 0 lies. By default at the eclipse if one was given. Otherwise "eclipse" has the first star behind.
    title : str, optional
        By default the star's id.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        A solved orbit gives "orbit", the folded velocities, and "corner", the posterior. An unsolved one gives only
        "orbit", the velocities against time. One from Gaia also gives "sky". With nothing to draw the dict is empty.

    Examples
    --------
    >>> orbit = apobin.fit_orbit("KIC6778289.csv")
    >>> figures = apobin.orbit_figures(orbit)
    >>> list(figures)
    ['orbit', 'corner']
    >>> figures["orbit"].savefig("orbit.pdf")
    """
    from ..reports import orbit_plots

    if phase not in (None, "periastron", "eclipse"):
        raise UsageError(f"phase is {phase!r}; expected periastron or eclipse.")
    if orbit is None:
        return {}
    figures = orbit_plots.orbit_figures(orbit, str(title or orbit.apogee_id or "Orbit"), phase)
    return {name: draw() for name, draw in figures.items()}
