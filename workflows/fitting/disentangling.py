"""Each star's own spectrum, as a table and as files."""

from importlib.metadata import version
from pathlib import Path

from astropy import units
from astropy.table import Table

from ...models.base.errors import FitError
from ...models.base.grid import grid_wavelength
from ...models.fitting import disentangling
from ...models.measurement.analysis import Analysis
from ...reports.names import file_name
from ..folders import output_folder
from ..messages import note


def spectra_table(analysis: Analysis) -> Table:
    result, fit = analysis.result, analysis.at_visits or analysis.fit
    if not analysis.classified.decision.in_range:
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
    table.meta.update(SIMULATE=result.simulated, MODEL=fit.engine.bundle.checksum, VERSION=version("apobin"))
    # Each star's lines are as deep as they are only if its light is right.
    primary, *others = fit.engine.luminosities(fit.system.parameters).tolist()
    table.meta.update({f"LRATIO{k}": light / primary for k, light in enumerate(others, 2)})
    return table


def write_spectra(
    table: Table, folder: Path, layout: str = "png", window: tuple[float, float] | None = None
) -> list[Path]:
    from ...reports.own_spectra_plot import own_spectra_figure
    from ...reports.style import save

    stem = output_folder(folder) / f"{file_name(table.meta['OBJECT'])}-disentangled"
    table.write(path := stem.with_name(f"{stem.name}.fits"), overwrite=True)
    return [path, save(own_spectra_figure(table, window), stem, layout=layout)]
