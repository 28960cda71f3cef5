"""Reading and fitting one star."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ..models.base.errors import UsageError
from ..models.fitting.engine import Engine as Model
from ..models.measurement.analysis import Analysis, analyse
from ..models.records.constraints import Constraints
from ..models.records.results import Result
from ..models.records.target import Target
from ..models.spectra.bundle import save_bundle
from ..runtime.batch import Options, fit_files, in_parallel
from ..runtime.inputs import facts_of, gather_stars, read_facts, report_leftovers
from ..runtime.messages import complain, listed, note, tracked
from ..runtime.releases import Release
from ..runtime.settings import Settings
from ..survey.spectra import reading
from ..survey.tables.matching import KnownStar
from .arguments import constraints_of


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
    groups, facts = gather_stars(paths, Release.of(Settings.from_environment(), release, archive_url))
    if groups.unreadable:
        raise groups.unreadable[0]
    if len(groups) != 1:
        raise UsageError(f"Expected the files of one star, but found {len(groups)}: {listed(list(groups)) or 'none'}.")
    apogee_id, files = groups.popitem()
    return reading.read_target(apogee_id, files, note).knowing(facts.get(apogee_id, {}))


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


def fit(
    target: Target,
    model: Model,
    *,
    force: str | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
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
        are teff, logg, feh, mgfe, vmacro1 and vsini1. A forced model adds its companions', such as q_spec, q_dyn,
        gamma, q2 and vmacro2. The result is flagged `constrained`.
    bounds : dict, optional
        Labels to keep within (low, high), such as {"teff": (5000, 6000)}. Names and units are as for `fix`.

    Returns
    -------
    Result
        The class, flags, labels, velocities and orbit. A star outside the model's range is `unclassified`.

    Raises
    ------
    ApobinError
        If the spectra cannot be fitted, or `force`, `fix` or `bounds` is not understood.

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
    return analysis_of(target, model, constraints_of(force, fix, bounds)).result


def analysis_of(target: Target, model: Model, constraints: Constraints | None) -> Analysis:
    if not isinstance(target, Target):
        raise UsageError("fit takes the target that read_target or make_target gives, not a path.")
    return analyse(target, model, True, constraints)


def fit_many(
    targets: str | Path | Iterable[str | Path | Target],
    model: Model,
    *,
    jobs: int = 1,
    parallaxes: str | Path | None = None,
    columns: str | None = None,
    release: str = "dr17",
    archive_url: str | None = None,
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
        Which of that table's headings holds what, if their names do not show it, as "apogee_id=Name,parallax=Plx_2".
    release, archive_url : str, optional
        Where named stars are sought, as for `read_target`.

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
    if not isinstance(parallaxes, str | Path | None):
        raise UsageError("parallaxes takes the name of a file; make_target takes a star's own values.")
    items = [targets] if isinstance(targets, str | Path | Target) else list(targets)
    source = Release.of(Settings.from_environment(), release, archive_url)
    files, known = gather_stars((item for item in items if not isinstance(item, Target)), source)
    report_leftovers(files)
    given, results = {item.apogee_id: item.facts for item in items if isinstance(item, Target)}, []

    def identify(ids: Sequence[str]) -> Iterator[KnownStar]:
        yield from files.identify(name for name in ids if name not in given)
        yield from (
            KnownStar(name, given[name].gaia_id, None, given[name].ra, given[name].dec) for name in ids if name in given
        )

    facts = facts_of(
        read_facts(Path(parallaxes) if parallaxes else None, None, columns), [*given, *files], identify, known
    )
    stars = [*((item.apogee_id, item) for item in items if isinstance(item, Target)), *files.items()]
    with TemporaryDirectory() as folder:
        save_bundle(model.bundle, Path(folder))
        tasks = ((Path(folder) if jobs > 1 else model, *star, Options(), facts.get(star[0], {})) for star in stars)
        for outcome in tracked(in_parallel(fit_files, tasks, len(stars), jobs), len(stars), "Fitting"):
            if isinstance(outcome, Result):
                results.append(outcome)
            else:
                complain(str(outcome))
    return results
