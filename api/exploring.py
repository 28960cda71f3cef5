"""Targets from arrays, and the spectra and figures behind a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units
from astropy.table import Table

from ..models.base.arrays import FloatArray
from ..models.base.errors import InputError, UsageError
from ..models.base.grid import LIGHT_SPEED, grid_wavelength
from ..models.classification.analysis import Analysis
from ..models.fitting.engine import Engine
from ..models.records.orbit import Orbit
from ..models.records.results import Result
from ..models.records.target import Facts, Target
from ..survey.spectra.plain_spectrum import from_arrays
from ..survey.spectra.reading import MAX_VISITS
from .arguments import constraints_of, number
from .fitting import analysis_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def make_target(
    wavelength: Any,
    flux: Any = None,
    error: Any = None,
    *,
    ivar: Any = None,
    bmjd: float | Sequence[float] | None = None,
    apogee_id: str = "star",
    simulated: bool = False,
    **facts: float,
) -> Target:
    """From barycentric vacuum wavelengths, flux and error, with a row for each visit; or from specutils spectra.

    `facts` are such as parallax, parallax_err and h_mag.
    """
    if unknown := facts.keys() - vars(Facts()).keys():
        raise UsageError(f"There is no fact {min(unknown)}. The facts are: {', '.join(vars(Facts()))}.")
    facts = {k: v if k == "gaia_id" or v is None else number(k, v) for k, v in facts.items()}
    if (facts.get("known_period") or 1) < 0:
        raise UsageError(f"known_period is {facts['known_period']:g}; expected a positive number of days.")
    if flux is None:
        visits = [
            row
            for each in (wavelength if isinstance(wavelength, list | tuple) else [wavelength])
            for row in _unpacked(each)
        ]
    elif (error is None) == (ivar is None):
        raise UsageError("Give either error or ivar with the flux.")
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = _rows(error, flux) if ivar is None else [row**-0.5 for row in _rows(ivar)]
        visits = _matched(_rows(wavelength, units.AA), _rows(flux), errors)
    times = [None] * len(visits) if bmjd is None else np.atleast_1d(bmjd).astype(float).tolist()
    if len(times) != len(visits) or not 0 < len(visits) <= MAX_VISITS:
        raise InputError(
            f"{apogee_id}: {len(visits)} spectra and {len(times)} times; expected 1 to {MAX_VISITS} of each."
        )
    with np.errstate(all="ignore"):
        spectra = [from_arrays(apogee_id, *visit, time) for visit, time in zip(visits, times, strict=True)]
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


def _matched(
    wavelength: list[FloatArray], flux: list[FloatArray], error: list[FloatArray]
) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
    wavelength = wavelength * len(flux) if len(wavelength) == 1 else wavelength
    if not [row.shape for row in wavelength] == [row.shape for row in flux] == [row.shape for row in error]:
        raise InputError("The wavelengths, fluxes and errors differ in shape.")
    return list(zip(wavelength, flux, error, strict=True))


def _unpacked(spectrum: Any) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
    from astropy.nddata import StdDevUncertainty

    if not hasattr(spectrum, "spectral_axis") or spectrum.uncertainty is None:
        raise UsageError("Give wavelength, flux and error, or a specutils spectrum that has an uncertainty.")
    with np.errstate(divide="ignore"):
        error = spectrum.uncertainty.represent_as(StdDevUncertainty).quantity
    error = np.where(False if spectrum.mask is None else spectrum.mask, np.inf, _rows(error, spectrum.flux))
    return _matched(_rows(spectrum.spectral_axis, units.AA), _rows(spectrum.flux), list(error))


@dataclass(frozen=True, eq=False)
class Exploration:
    """A result, with the spectra and figures behind it."""

    _analysis: Analysis
    _engine: Engine

    @property
    def result(self) -> Result:
        return self._analysis.result

    def _repr_html_(self) -> str:
        return self.result._repr_html_()

    def spectra(self, visit: int = 1) -> Table:
        """The normalised data, each fitted model, and each star's share of the chosen one. Visits count from 1."""
        engine, verdict = self._engine, self._analysis.verdict
        spectra, n = verdict.stage.spectra, visit - 1
        if not 0 <= n < len(spectra):
            raise UsageError(f"The fit is to the visits 1 to {len(spectra)}, so there is no visit {visit}.")
        models = {
            name: engine.predict(spectra, f.system.parameters, f.system.velocities)[n]
            for name, f in verdict.stage.fits.items()
        }
        system, used = verdict.fit.system, spectra.inverse_error[n] > 0
        stars = engine.shifted_stars(system.parameters, system.velocities[n] - spectra.frames[n])
        wavelength = grid_wavelength()[engine.continuum.grid_index] * (1 + spectra.frames[n] / LIGHT_SPEED) * units.AA
        data = {
            "flux": np.where(used, spectra.flux[n], np.nan),
            "error": 1 / np.where(used, spectra.inverse_error[n], np.nan),
        }
        shares = {f"star{k}": share for k, share in enumerate(stars / stars.sum(0) * models[verdict.model], 1)}
        return Table({"wavelength": wavelength, **data, "model": models[verdict.model], **shares, **models})

    def figures(self) -> "dict[str, Figure]":
        from ..reports.target_plots import target_figures

        return {name: draw() for name, draw in target_figures(self._analysis, self._engine).items()}


def explore(
    target: Target,
    model: Engine,
    *,
    force: str | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Exploration:
    """As `fit`, keeping the spectra."""
    return Exploration(analysis_of(target, model, constraints_of(force, fix, bounds)), model)


def orbit_figures(orbit: Orbit | None) -> "dict[str, Figure]":
    from ..reports import orbit_plots

    if orbit is None:
        return {}
    return {name: draw() for name, draw in orbit_plots.orbit_figures(orbit, orbit.apogee_id or "Orbit").items()}
