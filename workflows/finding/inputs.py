"""Finding stars' files, and reading what users' tables say of them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ...models.base.errors import ApobinError, UsageError
from ...models.base.words import listed, plural, with_and
from ...models.records.target import Target
from ...survey.archive.downloads import gather
from ...survey.spectra.files import Found, group_by_star
from ...survey.spectra.reading import read_target
from ...survey.tables.gaia import GaiaData, GaiaTable, read_astrometry
from ...survey.tables.matching import Identify, KnownStar, StarTable
from ...survey.tables.other_velocities import read_other_velocities
from ...survey.tables.star_facts import FACT_ROLES, match_facts, read_known_binaries, read_parallaxes, read_periods
from ...survey.tables.star_lists import LABEL_COLUMNS, read_star_list
from ...survey.tables.star_tables import Stated, read_star_table, stated_columns
from ...survey.tables.velocity_columns import ROLES
from ..messages import complain, note, tracked
from .releases import Release, paths_and_names

StarFacts = dict[str, dict[str, Any]]
# No fewer stars hold enough clean singles to adapt a model to.
_TO_ADAPT = 100
_MOST_NOTES = 20


def find_stars(paths: Iterable[Path]) -> Found:
    report_leftovers(found := group_by_star(paths))
    return found


def gather_stars(arguments: Iterable[str | Path], release: Release) -> tuple[Found, StarFacts]:
    """The files of the stars in these paths and of these names, and what the release's catalog says of the latter."""
    paths, names = paths_and_names(arguments)
    found, facts = group_by_star(paths), StarFacts()
    stars, unknown = release.stars(names) if names else ([], [])
    found.unreadable += unknown
    cache = release.settings.cache()
    for star in tracked(stars, len(stars), "Downloading") if stars else ():
        try:
            files, missing = gather(star.sources, cache.local)
        except ApobinError as error:
            found.unreadable.append(error)
            continue
        for source in (missing := [*star.lost_sources, *missing]):
            note(f"{star.apogee_id}: going on without {source}, which is missing.")
        found[star.apogee_id] = [*found.get(star.apogee_id, ()), *files]
        facts[star.apogee_id] = star.facts | {"missing_file": bool(missing)}
    return found, facts


def read_one_star(arguments: Sequence[str | Path], release: Release) -> Target:
    """From its files or folders, or by its name."""
    found, facts = gather_stars(arguments, release)
    if found.unreadable:
        raise found.unreadable[0]
    if len(found) != 1:
        given, stars = listed(list(map(str, arguments)), 3), listed(list(found)) or "none"
        way = " Give the files of one, or use `fit` (in Python, fit_many)." * (len(found) > 1)
        raise UsageError(
            f"Expected the files of one star in {given or 'the arguments'}, but found {len(found)}: {stars}.{way}"
        )
    apogee_id, files = found.popitem()
    return read_target(apogee_id, files, note).knowing(facts.get(apogee_id, {}))


def report_leftovers(found: Found) -> None:
    """The files that belong to no star."""
    for error in found.unreadable:
        complain(str(error))
    if found.skipped:
        names = listed([path.name for path in found.skipped], 3)
        note(f"Skipped {plural(len(found.skipped), 'file')} holding no spectrum: {names}.")


def _stated(columns: str | None) -> Stated:
    return stated_columns(columns, [*FACT_ROLES, *LABEL_COLUMNS, *ROLES])


def read_facts(
    parallaxes: Path | None,
    periods: Path | None,
    columns: str | None = None,
    velocities: Any = None,
    time_format: str | None = None,
    unit: str | None = None,
    astrometry: Sequence[Any] = (),
) -> list[StarTable]:
    """`columns` is --columns, here and below. `velocities` and each of `astrometry` is a path or an astropy table."""
    tables = [read_parallaxes(parallaxes, _stated(columns))] if parallaxes else []
    if tables and not any("parallax_err" in row.values for row in tables[0].rows):
        note(f"{parallaxes}: the table gives no parallax_err, without which there is no delta_mag.")
    if periods:
        tables.append(read_periods(periods, _stated(columns)))
    if isinstance(velocities, str | PathLike):
        tables.append(read_other_velocities(Path(velocities), _stated(columns), time_format, unit))
    elif velocities is not None:
        tables.append(read_other_velocities(Path("table"), _stated(columns), time_format, unit, velocities))
    if astrometry:
        name = Path(astrometry[0] if isinstance(astrometry[0], str | PathLike) else "the astrometry")
        tables.append(GaiaTable.of(name, read_gaia_files(astrometry)))
    return tables


def read_gaia_files(inputs: Sequence[Any]) -> GaiaData:
    """It says what could not be used."""
    data = read_astrometry(Path(each) if isinstance(each, str | PathLike) else each for each in inputs)
    for text in data.notes[:_MOST_NOTES]:
        note(text)
    if len(data.notes) > _MOST_NOTES:
        note(f"{len(data.notes) - _MOST_NOTES:,} more of Gaia's files had rows that could not be used.")
    return data


def known_star(target: Target) -> KnownStar:
    return KnownStar(target.apogee_id, target.facts.gaia_id, None, target.facts.ra, target.facts.dec)


def knowing_tables(target: Target, tables: Sequence[StarTable]) -> Target:
    return target.knowing(
        facts_of(tables, [target.apogee_id], lambda _: [known_star(target)]).get(target.apogee_id, {})
    )


def read_chosen(ids: Path | None, columns: str | None = None) -> StarTable | None:
    return None if ids is None else read_star_list(ids, _stated(columns))


def read_binaries(path: Path, columns: str | None = None) -> StarTable:
    return read_known_binaries(path, _stated(columns))


def read_labels(path: Path, columns: str | None = None) -> StarTable:
    return read_star_table(path, LABEL_COLUMNS, list(LABEL_COLUMNS), _stated(columns))[0]


def facts_of(
    tables: Sequence[StarTable], ids: Iterable[str], identify: Identify, known: StarFacts | None = None
) -> StarFacts:
    """Each star's values, over those that are `known`. It says how the tables were matched."""
    facts, notes = match_facts(tables, list(ids), identify, known or {})
    for text in notes:
        note(text)
    return facts


def mention_releases(provenance: dict[str, Any], releases: dict[int, int] | Counter[int]) -> None:
    """Once, and not on every row."""
    own = provenance.get("release")
    if own and (others := {release: count for release, count in sorted(releases.items()) if release != own}):
        counts = with_and([f"{count:,} from DR{release}" for release, count in others.items()])
        way = " `apobin run --adapt` adapts it to a run's own data." * (sum(others.values()) >= _TO_ADAPT)
        note(f"The model was made for DR{own}, and these stars include {counts}.{way}")
