"""Reading and fitting one star."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from ..models.base.errors import UsageError
from ..models.classification.analysis import Analysis, analyse
from ..models.fitting.engine import Engine as Model
from ..models.records.constraints import Constraints
from ..models.records.results import Result
from ..models.records.target import Target
from ..models.spectra.bundle import save_bundle
from ..runtime.batch import Options, fit_files, in_parallel
from ..runtime.inputs import find_stars, read_facts
from ..runtime.messages import complain, listed, tracked
from ..runtime.settings import Settings
from ..survey.spectra import reading
from ..survey.spectra.files import group_by_star
from .arguments import constraints_of


def read_target(*paths: str | Path) -> Target:
    """One star, from its files or folders."""
    groups = group_by_star(map(Path, paths))
    if groups.unreadable:
        raise groups.unreadable[0]
    if len(groups) != 1:
        raise UsageError(f"Expected the files of one star, but found {len(groups)}: {listed(list(groups)) or 'none'}.")
    return reading.read_target(*groups.popitem())


def load_model(folder: str | Path | None = None) -> Model:
    """By default APOBIN_MODEL, or else the published model. Use one loaded model a thread."""
    return Model(Settings.from_environment(model=folder).bundle())


def fit(
    target: Target,
    model: Model,
    *,
    force: str | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Result:
    """What `apobin fit` gives; `to_dict()` has the keys of its JSON."""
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
) -> list[Result]:
    """Targets, or the stars of files and folders, with a progress bar. One that fails is named, and left out."""
    if not isinstance(parallaxes, str | Path | None):
        raise UsageError("parallaxes takes the name of a file; make_target takes a star's own values.")
    items = [targets] if isinstance(targets, str | Path | Target) else list(targets)
    files = find_stars(Path(item) for item in items if not isinstance(item, Target))
    facts, results = read_facts(Path(parallaxes) if parallaxes else None, None), []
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
