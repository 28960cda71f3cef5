"""Reading and fitting one star."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ..models.fitting.engine import Engine as Model
from ..models.measurement.analysis import analyse
from ..models.records.results import Result
from ..models.records.target import Target
from ..workflows.checked_calls import PATH, checked
from ..workflows.finding.inputs import knowing_tables, read_facts, read_one_star
from ..workflows.finding.releases import Release
from ..workflows.fitting.batch import fit_stars
from ..workflows.setup.settings import Settings
from .arguments import MODEL, TABLE, TARGET, constraints_of, gaia_inputs, items_of

if TYPE_CHECKING:
    from astropy.table import Table


@checked(paths=PATH)
def read_target(*paths: str | Path, release: str = "dr17", archive_url: str | None = None) -> Target:
    """Read the spectra of one star, from its files or from the survey's archive.

    Files are recognised by their content: apStar, apVisit, aspcapStar, mwmStar, mwmVisit, binspec's npz files, and
    plain tables of wavelength, flux and error. A visit that stands in several files counts once.

    Parameters
    ----------
    *paths : str or Path
        The star's files, or folders to search recursively. Or else the star itself: its APOGEE id, its Gaia id, its
        position ("292.1023 42.2522", or in hours and degrees), or any name that SIMBAD knows. Its spectra, photometry
        and parallax are then downloaded, and kept under APOBIN_HOME.
    release : {"dr12", "dr13", "dr14", "dr16", "dr17", "dr19"}, default "dr17"
        The data release in which a named star is sought.
    archive_url : str, optional
        A mirror of the SDSS archive. By default APOBIN_ARCHIVE_URL, or else SDSS's own.

    Returns
    -------
    Target
        The star's combined spectrum, its visits, and what the headers say of it.

    Raises
    ------
    ApobinError
        If a file cannot be read, or the paths do not hold exactly one star.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> target.apogee_id, len(target.visits)
    ('2M19245882+4714573', 3)
    """
    return read_one_star(paths, Release.of(Settings.from_environment(), release, archive_url))


@checked()
def load_model(folder: str | Path | None = None) -> Model:
    """Load the spectral model that the fits use.

    A loaded model keeps working arrays, so load one for each thread.

    Parameters
    ----------
    folder : str or Path, optional
        A model that apobin trained or adapted, or a checkout of kareemelbadry/binspec. By default APOBIN_MODEL, or else
        the wide model, which adds giants and M dwarfs to that of El-Badry et al. 2018. It is built on first use, from
        12 MB of downloads.

    Returns
    -------
    Model
        To pass to `fit`, `fit_many` or `explore`.

    Raises
    ------
    ApobinError
        If the folder holds no model, or the download fails.

    Examples
    --------
    >>> model = apobin.load_model()
    >>> apobin.fit(apobin.read_target("spectra/2M19485057+5005279"), model).star_class
    'single'
    """
    return Model(Settings.from_environment(model=folder).bundle())


@checked(target=TARGET, model=MODEL, velocities=TABLE)
def fit(
    target: Target,
    model: Model,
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
) -> Result:
    """Fit one, two and three stars to a target's spectra, classify it, and try for an orbit.

    The numbers are those of `apobin fit`. Random seeds come from the star's id, so a fit can be repeated.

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
    Result
        The class, flags, labels, velocities and orbit. A star beyond the model gets only velocities.

    Raises
    ------
    ApobinError
        If the spectra cannot be fitted, a table cannot be read, or another argument is not understood.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> model = apobin.load_model()
    >>> apobin.fit(target, model).star_class
    'sb2'
    >>> held = apobin.fit(target, model, force="sb2", fix={"feh": -0.1}, bounds={"q_spec": (0.7, 0.9)})
    >>> round(held.feh, 2), round(held.q_spec, 2)
    (-0.1, 0.9)
    """
    constraints = constraints_of(force, fix, bounds, priors, mask, skip_visits)
    tables = read_facts(
        None, Path(periods) if periods else None, velocities=velocities, astrometry=gaia_inputs(astrometry)
    )
    target = knowing_tables(target, tables)
    return analyse(target, model, True, constraints).result


@checked(model=MODEL, velocities=TABLE)
def fit_many(
    targets: str | Path | Iterable[str | Path | Target],
    model: Model,
    *,
    jobs: int = 1,
    parallaxes: str | Path | None = None,
    columns: str | None = None,
    release: str = "dr17",
    archive_url: str | None = None,
    periods: str | Path | None = None,
    velocities: "str | Path | Table | None" = None,
    astrometry: "str | Path | Table | Sequence[str | Path | Table] | None" = None,
) -> list[Result]:
    """Fit many stars as `fit` does, with a progress bar.

    A star that cannot be read or fitted is named on standard error and left out.

    Parameters
    ----------
    targets : str, Path, or iterable of str, Path or Target
        Targets, spectrum files, folders to search recursively, or names as for `read_target`. Files are grouped by
        star.
    model : Model
        From `load_model`.
    jobs : int, default 1
        The number of processes. With more than one, a script must call this under `if __name__ == "__main__":`.
    parallaxes : str or Path, optional
        A table with the columns apogee_id, parallax and parallax_err (mas), and perhaps j_mag, h_mag, k_mag, their
        errors, a_k, ruwe and gaia_id. With it, the results have `delta_mag`. Its rows may also be matched by Gaia id,
        by SDSS id or by position.
    columns : str, optional
        Which of the tables' headings holds what, if their names do not show it, as "apogee_id=Name,parallax=Plx_2".
    release, archive_url : str, optional
        Where named stars are sought, as for `read_target`.
    periods : str or Path, optional
        As for `fit`. Its rows are matched as those of `parallaxes` are.
    velocities : str, Path or astropy.table.Table, optional
        As for `fit`, with ids or positions.
    astrometry : str, Path, astropy.table.Table, or a list of them, optional
        As for `fit`.

    Returns
    -------
    list of Result
        First those of the Target objects, in their order, and then those of the files.

    Examples
    --------
    >>> folders = ["spectra/2M13012770+5754582", "spectra/2M19485057+5005279"]
    >>> [result.star_class for result in apobin.fit_many(folders, apobin.load_model())]
    ['sb2', 'single']
    """
    items = items_of("targets", targets, (str, PathLike, Target), "targets, files, folders or names")
    source = Release.of(Settings.from_environment(), release, archive_url)
    tables = read_facts(
        Path(parallaxes) if parallaxes else None,
        Path(periods) if periods else None,
        columns,
        velocities,
        astrometry=gaia_inputs(astrometry),
    )
    return fit_stars(items, model, jobs, tables, source)
