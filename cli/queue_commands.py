"""Adding jobs, and running them here."""

import dataclasses
import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models.base.errors import InputError, UsageError
from ..runtime.messages import complain, listed, note, plural, size_in_words, under_compose
from ..runtime.settings import TIME_LIMIT, Settings
from .options import ArchiveUrl, Columns, Ids, Jobs, Mirror, OptionalStars, Parallaxes, Periods, TimeLimit, limits
from .output import say
from .status_commands import print_classes

if TYPE_CHECKING:
    from ..operations.runs import Outcome
    from ..scheduler.selection import Selection

RunName = Annotated[
    str | None, typer.Option("--run", help="Name of the run; by default one for each model.", metavar="NAME")
]
AllStar = Annotated[
    Path | None, typer.Option(help="Take this survey catalog's stars, within the paper's cuts.", metavar="FILE")
]
WholeRelease = Annotated[
    str | None,
    typer.Option(
        "--release", help="Where named stars are sought; by default dr17. Alone: all its stars.", metavar="NAME"
    ),
]
Limit = Annotated[int | None, typer.Option(min=1, help="At most this many targets.")]
Range = Annotated[str | None, typer.Option(help="Replaces the paper's cut; an end may be empty.", metavar="LOW:HIGH")]
Fields = Annotated[list[str] | None, typer.Option(help="Only this field; may be repeated.")]
MinSnr = Annotated[float | None, typer.Option(help="Least combined S/N.")]
MinVisits = Annotated[int | None, typer.Option(help="Least number of visits.")]
Replace = Annotated[bool, typer.Option("--replace", help="Fit these files alone, and forget those that a star had.")]
AllStars = Annotated[
    bool,
    typer.Option("--all-stars", envvar="APOBIN_ALL_STARS", help="Take the model's whole range, not the paper's cuts."),
]
_LISTED = 20
_EXAMPLE = "SELECT apogee_id, teff, q_spec, q_dyn FROM sb2 WHERE secure"


def _selection(
    settings: Settings,
    paths: list[Path] | None,
    allstar: Path | None,
    ids: Path | None,
    mirror: Path | None,
    archive_url: str | None,
    all_stars: bool,
    columns: str | None,
    release: str | None,
    **cuts: Any,
) -> "Selection":
    from ..runtime.inputs import read_chosen
    from ..runtime.releases import Release, paths_and_names
    from ..scheduler.selection import Selection, cuts_of

    source, chosen = Release.of(settings, release, archive_url, mirror), read_chosen(ids, columns)
    files, names = paths_and_names(paths or ())
    if names and allstar:
        raise UsageError(f"{names[0]}: no such file or folder. With --allstar, list stars in --ids FILE.")
    whole = bool(release and not names and not allstar)
    allstar = source.index() if whole else allstar
    if (all_stars or whole) and allstar:
        cuts["cuts"] = cuts_of(settings.bundle().settings)
    selection = Selection(files, allstar, chosen, archive=source.archive, **cuts)
    selection.named, selection.unnamed = source.stars(names) if names else ([], [])
    if whole and not files:
        selection.announce = lambda visits: note(
            f"{plural(len(visits), 'star')} of {source.name.upper()} pass the cuts. Their spectra are about "
            f"{size_in_words(source.download_size(visits))}. What no mirror has is downloaded as it is fitted."
        )
    return selection


def _ranges(
    teff: str | None, logg: str | None, feh: str | None, min_snr: float | None, min_visits: int | None
) -> dict[str, tuple[float, float]]:
    stated = {"teff": teff, "logg": logg, "feh": feh}
    ranges = {f"survey_{name}": limits(name, text) for name, text in stated.items() if text is not None}
    return ranges | {name: (low, math.inf) for name, low in (("snr", min_snr), ("n_visits", min_visits)) if low}


def enqueue(
    settings: Settings,
    paths: OptionalStars = None,
    allstar: AllStar = None,
    ids: Ids = None,
    run_name: RunName = None,
    field: Fields = None,
    min_snr: MinSnr = None,
    min_visits: MinVisits = None,
    teff: Range = None,
    logg: Range = None,
    feh: Range = None,
    limit: Limit = None,
    mirror: Mirror = None,
    archive_url: ArchiveUrl = None,
    new_only: Annotated[bool, typer.Option("--new-only", help="Leave failed and cancelled jobs be.")] = False,
    if_any: Annotated[bool, typer.Option("--if-any", help="A PATH with no spectra is no error.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the targets and store nothing.")] = False,
    parallaxes: Parallaxes = None,
    periods: Periods = None,
    replace: Replace = False,
    all_stars: AllStars = False,
    columns: Columns = None,
    release: WholeRelease = None,
) -> None:
    """Add targets for the workers, and return."""
    if not paths and not allstar and not release:
        raise UsageError("Give a PATH, a star, --allstar FILE or --release NAME; --ids only chooses among their stars.")
    from ..operations.runs import enqueue_targets, report_passed_over
    from ..runtime.inputs import read_facts
    from ..survey.spectra.files import holds_spectra

    if if_any and paths and not any(map(holds_spectra, paths)):
        say(f"There are no spectra in {listed([str(path) for path in paths])} yet, so nothing was enqueued.")
        return
    selection = _selection(
        settings, paths, allstar, ids, mirror, archive_url, all_stars, columns, release, limit=limit, replace=replace
    )
    selection.fields, selection.ranges = field or (), _ranges(teff, logg, feh, min_snr, min_visits)
    selection.tables = read_facts(parallaxes, periods, columns)
    if dry_run:
        given = 0
        for job in selection.jobs():
            say(" ".join([job.apogee_id, *job.sources]))
            given += 1
        note(f"{plural(given, 'target')} would be enqueued.")
    else:
        name, given, waiting = enqueue_targets(settings, selection, run_name, new_only)
        others = f"; {given - waiting:,} more were there already" if given > waiting else ""
        say(f"Enqueued {plural(waiting, 'target')} in the run {name}{others}.")
        if selection.archive.login and not under_compose():
            note("The archive's login is not stored. Each worker needs it, in ~/.netrc or in APOBIN_ARCHIVE_URL.")
    report_passed_over(selection)
    if not given:
        raise InputError("No target passed the cuts and choices.")
    if selection.found.unreadable and not new_only:
        raise typer.Exit(1)


def run(
    settings: Settings,
    paths: OptionalStars = None,
    allstar: AllStar = None,
    ids: Ids = None,
    run_name: RunName = None,
    limit: Limit = None,
    mirror: Mirror = None,
    archive_url: ArchiveUrl = None,
    jobs: Jobs = None,
    time_limit: TimeLimit = TIME_LIMIT,
    field: Fields = None,
    min_snr: MinSnr = None,
    min_visits: MinVisits = None,
    teff: Range = None,
    logg: Range = None,
    feh: Range = None,
    parallaxes: Parallaxes = None,
    periods: Periods = None,
    replace: Replace = False,
    all_stars: AllStars = False,
    columns: Columns = None,
    release: WholeRelease = None,
) -> None:
    """Classify targets into the database, starting whatever servers are needed.

    With no star or catalog, it finishes the jobs that wait: those of --run, or else those of every run.
    """
    from ..operations.runs import finish_runs, run_targets
    from ..runtime.inputs import read_facts

    if (ids or parallaxes or periods) and not paths and not allstar and not release:
        raise UsageError("--ids, --parallaxes and --periods apply to the stars of a PATH or of --allstar FILE.")
    selection = _selection(
        settings, paths, allstar, ids, mirror, archive_url, all_stars, columns, release, limit=limit, replace=replace
    )
    selection.fields, selection.ranges = field or (), _ranges(teff, logg, feh, min_snr, min_visits)
    selection.tables = read_facts(parallaxes, periods, columns)
    # The worker gets the archive's login from here, since the jobs do not hold it.
    settings = dataclasses.replace(settings, archive_url=archive_url)
    if paths or allstar or release or run_name is not None:
        outcomes = iter([run_targets(settings, selection, run_name, jobs, time_limit)])
    else:
        outcomes = finish_runs(settings, jobs, time_limit)
    unfitted, hidden = 0, ""
    for outcome in outcomes:
        _print_outcome(outcome)
        unfitted += len(outcome.failures) + outcome.cancelled
        hidden = f"--run {shlex.quote(outcome.run_name)} " if outcome.hidden else hidden
    say(f'Query the catalogs, for example:\n  apobin sql {hidden}"{_EXAMPLE}"')
    if unfitted or selection.found.unreadable:
        raise typer.Exit(1)


def _print_outcome(outcome: "Outcome") -> None:
    failures, classes = outcome.failures, outcome.classes
    for failure in failures[:_LISTED]:
        complain(failure)
    for text in outcome.notes[:_LISTED]:
        note(text)
    if len(outcome.notes) > _LISTED:
        note(f"The table jobs has {len(outcome.notes) - _LISTED:,} more such notes, in file_notes and error.")
    scope = "The run" if outcome.whole_run else "These targets in the run"
    done = sum(classes.values()) - classes["orbits"]
    cancelled = f", {outcome.cancelled:,} cancelled" * bool(outcome.cancelled)
    say(f"{scope} {outcome.run_name}: {done:,} done, {len(failures):,} failed{cancelled}.\n")
    print_classes(classes)
    if len(failures) > _LISTED:
        say("`apobin status` groups all the failures by cause.")
