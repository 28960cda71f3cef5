"""Fitting many targets on this machine, with no services."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ...models.base.errors import ApobinError, UsageError, unexpected
from ..messages import complain, note, tracked
from ..parallel import in_parallel
from ..setup.settings import Settings

if TYPE_CHECKING:
    from ...models.fitting.engine import Engine
    from ...models.records.constraints import Constraints
    from ...models.records.results import Result
    from ...models.records.target import Target
    from ...survey.tables.matching import StarTable
    from ..finding.releases import Release


@dataclass(frozen=True)
class Options:
    plot: Path | None = None
    plot_format: str = "png"
    window: tuple[float, float] | None = None
    orbit: bool = True
    constraints: "Constraints | None" = None
    phase: str | None = None


@cache
def engine_for(model: Path) -> "Engine":
    from ...models.fitting.engine import Engine
    from ...models.spectra.published import read_model_folder

    return Engine(read_model_folder(model))


def fit_paths(
    settings: Settings,
    paths: list[Path],
    processes: int | None,
    options: Options | None = None,
    tables: Sequence["StarTable"] = (),
    release: "Release | None" = None,
) -> Iterator["Result | None"]:
    """Each target's result in order of id; None for each that failed, whose error has been printed."""
    from ..finding.inputs import facts_of, gather_stars, mention_releases, report_leftovers
    from ..finding.releases import Release

    groups, known = gather_stars(paths, release or Release(settings))
    report_leftovers(groups)
    model = settings.model_folder()
    yield from [None] * len(groups.unreadable)
    facts = facts_of(tables, groups, groups.identify, known)
    bundle, releases = settings.bundle(), Counter[int]()
    if bundle.settings.synthetic:
        note("This is the synthetic model, which fits only simulated spectra.")
    tasks = ((model, name, files, options or Options(), facts.get(name, {})) for name, files in groups.items())
    for outcome in tracked(in_parallel(fit_files, tasks, len(groups), processes), len(groups), "Fitting"):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        elif outcome.release:
            releases[outcome.release] += 1
        yield None if isinstance(outcome, ApobinError) else outcome
    mention_releases(bundle.provenance, releases)


def fit_files(
    model: "Path | Engine", apogee_id: str, source: "list[Path] | Target", options: Options, facts: dict[str, Any]
) -> "Result | ApobinError":
    from ...models.measurement.analysis import analyse
    from ...survey.spectra.reading import read_target

    engine = engine_for(model) if isinstance(model, Path) else model
    try:
        target = read_target(apogee_id, source, note) if isinstance(source, list) else source
        analysis = analyse(target.knowing(facts), engine, options.orbit, options.constraints)
        if options.plot:
            from ...reports.target_plots import draw_target

            draw_target(analysis, options.plot, options.plot_format, options.window, options.phase)
    except (UsageError, OSError):
        raise
    except ApobinError as error:
        return error
    except Exception as error:
        return unexpected(apogee_id, error)
    return analysis.result


def fit_stars(
    targets: Sequence["str | Path | Target"],
    model: "Engine",
    jobs: int,
    tables: Sequence["StarTable"],
    release: "Release",
) -> list["Result"]:
    """With a model that is already loaded. The targets that have been read come first, and then those of the files."""
    from ...models.records.target import Target
    from ...models.spectra.bundle import save_bundle
    from ...survey.tables.matching import KnownStar
    from ..finding.inputs import facts_of, gather_stars, known_star, report_leftovers

    files, known = gather_stars((each for each in targets if not isinstance(each, Target)), release)
    report_leftovers(files)
    read = [each for each in targets if isinstance(each, Target)]
    given, results = {each.apogee_id: each for each in read}, list["Result"]()

    def identify(ids: Sequence[str]) -> Iterator[KnownStar]:
        yield from files.identify(name for name in ids if name not in given)
        yield from (known_star(given[name]) for name in ids if name in given)

    facts = facts_of(tables, [*given, *files], identify, known)
    stars = [*((each.apogee_id, each) for each in read), *files.items()]
    with TemporaryDirectory() as folder:
        save_bundle(model.bundle, Path(folder))
        tasks = ((Path(folder) if jobs > 1 else model, *star, Options(), facts.get(star[0], {})) for star in stars)
        for outcome in tracked(in_parallel(fit_files, tasks, len(stars), jobs), len(stars), "Fitting"):
            if isinstance(outcome, ApobinError):
                complain(str(outcome))
            else:
                results.append(outcome)
    return results
