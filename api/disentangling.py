"""Each star's own spectrum."""

from pathlib import Path

from astropy.table import Table

from ..models.fitting.engine import Engine as Model
from ..models.measurement.analysis import analyse
from ..models.records.target import Target
from ..workflows.checked_calls import checked
from ..workflows.fitting.disentangling import spectra_table, write_spectra
from .arguments import MODEL, TARGET


@checked(target=TARGET, model=MODEL)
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
        If the spectra cannot be fitted, or the star is beyond the model's range.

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
