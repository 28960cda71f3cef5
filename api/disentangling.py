"""Each star's own spectrum, as a table and as files."""

from pathlib import Path

from astropy import units
from astropy.table import Table

from ..models.base.errors import FitError
from ..models.base.grid import grid_wavelength
from ..models.fitting import disentangling
from ..models.fitting.engine import Engine as Model
from ..models.measurement.analysis import Analysis, analyse
from ..models.records.target import Target
from ..reports.names import file_name
from ..runtime.folders import output_folder
from ..runtime.messages import note


def disentangle(target: Target, model: Model, out: str | Path | None = None) -> Table:
    """Recover each star's own spectrum from the visits, for abundances.

    Each spectrum is the star's model plus a correction, which is found from how the residuals move with each star. The
    stars' shares of the light are the fit's, so an error in `flux2` of the result scales the depth of the lines.

    Parameters
    ----------
    target : Target
        From `read_target` or `make_target`.
    model : Model
        From `load_model`.
    out : str or Path, optional
        A folder into which to write the table as FITS, and a plot.

    Returns
    -------
    astropy.table.Table
        A row for each pixel. `wavelength` is at rest, in vacuum angstroms. Each star has a normalised `flux1`, its
        error `flux1_err`, and the uncorrected `model1`; and so on. `meta["SEPARATE"]` is False if the stars' offset
        changes by under 15 km/s between the visits. The fluxes are then only the model, and a note says so.

    Raises
    ------
    ApobinError
        If the spectra cannot be fitted, or the star is unclassified.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> spectra = apobin.disentangle(target, apobin.load_model())
    >>> spectra.colnames[:5]
    ['wavelength', 'flux1', 'flux1_err', 'flux2', 'flux2_err']
    """
    table = spectra_table(analyse(target, model, fit_orbit=False))
    if out is not None:
        write_spectra(table, Path(out))
    return table


def spectra_table(analysis: Analysis) -> Table:
    result, fit = analysis.result, analysis.at_visits or analysis.fit
    if result.star_class == "unclassified":
        raise FitError(f"{result.apogee_id}: the model cannot show this star, so it cannot be disentangled.")
    found = disentangling.disentangle(fit.engine, fit.spectra, fit.system)
    if not found.separated:
        note(
            f"{result.apogee_id}: the visits differ too little to tell the stars apart, since their offset changes by "
            f"under {disentangling.LEAST_CHANGE:g} km/s. The spectra are only the model."
        )
    table = Table({"wavelength": grid_wavelength()[fit.engine.continuum.grid_index] * units.AA})
    for k, (flux, error) in enumerate(zip(found.flux, found.error, strict=True), 1):
        table[f"flux{k}"], table[f"flux{k}_err"] = flux, error
    for k, flux in enumerate(found.model, 1):
        table[f"model{k}"] = flux
    name = result.apogee_id.encode("ascii", "replace").decode()
    table.meta.update(OBJECT=name, CLASS=result.star_class, NVISITS=len(fit.spectra), SEPARATE=found.separated)
    table.meta.update(SIMULATE=result.simulated, MODEL=fit.engine.bundle.checksum)
    return table


def write_spectra(
    table: Table, folder: Path, layout: str = "png", window: tuple[float, float] | None = None
) -> list[Path]:
    from ..reports.own_spectra_plot import own_spectra_figure
    from ..reports.style import save

    stem = output_folder(folder) / f"{file_name(table.meta['OBJECT'])}-disentangled"
    table.write(path := stem.with_name(f"{stem.name}.fits"), overwrite=True)
    return [path, save(own_spectra_figure(table, window), stem, layout=layout)]
