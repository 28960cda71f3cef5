"""The posteriors of the stars that a plan is asked for: stored, fitted now, or from a table of velocities."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...db.posteriors import stored_posteriors
from ...db.runs import find_run
from ...embedded.postgres import data_folder
from ...models.base.errors import UsageError
from ...models.base.words import listed
from ...models.measurement.analysis import analyse
from ...models.records.posterior import Posterior
from ...survey.barycentre import MJD_ZERO
from ...survey.identifiers import clean_id, id_in_name
from ...survey.spectra.files import is_spectrum
from ...survey.tables.matching import KnownStar
from ...survey.tables.times import IN_WORDS, UNDATED
from ..finding.inputs import facts_of, read_facts
from ..finding.stored_stars import queried_ids, stored_id
from ..fitting.one_star import Wanted, target_and_model
from ..fitting.orbits import Given, read_gaia, read_joined, read_stars, subjects_of
from ..messages import note
from ..setup.database import connected
from ..setup.settings import Settings


def posteriors_of(
    settings: Settings, stars: Sequence[Wanted], query: str | None, run_name: str | None
) -> Iterator[Posterior]:
    """With neither stars nor a query, those of every moving star in the database."""
    has_database = bool(settings.database_url) or data_folder(settings.home_folder).exists()
    if not has_database and (query or not stars):
        raise UsageError("There is no catalog to choose from yet. Name a star, or use `apobin run` first.")
    named = [star for star in stars if star.catalog and not star.has_tables]
    found, lacking = dict[str, str | None](), list[str]()
    if has_database and (query or named or not stars):
        with connected(settings) as connection:
            run_id = find_run(connection, run_name)
            found = {star.text: stored_id(connection, star.text, run_id, settings.offline) for star in named}
            ids = [*filter(None, found.values()), *(queried_ids(connection, query, run_id) if query else ())]
        # A user's query ends its transaction.
        with connected(settings) as connection:
            wanted = dict.fromkeys(ids)
            for posterior in stored_posteriors(connection, run_id, ids if query or stars else None):
                wanted.pop(posterior.apogee_id, None)
                yield posterior
            lacking += wanted
    for name, fitted in (each for star in stars if not found.get(star.text) for each in _fitted_now(star)):
        lacking += [] if fitted else [name]
        yield from filter(None, [fitted])
    if lacking:
        note(f"No plan for {listed(lacking)}: it takes a star that moves, with three epochs that some orbit fits.")


def _fitted_now(star: Wanted) -> Iterator[tuple[str, Posterior | None]]:
    if not (path := Path(star.text)).is_file() or is_spectrum(path):
        result = analyse(*target_and_model(star)).result
        yield result.apogee_id, Posterior.of(result.apogee_id, result.orbit, result.ra, result.dec)
        return
    tables = read_facts(None, star.periods)
    stars = (
        read_joined([path, star.velocities], None, None, None)
        if star.velocities
        else read_stars(path, None, None, None)
    )
    names = [clean_id(each.id) if each.id else id_in_name(path.name) or path.stem for each in stars]
    facts = facts_of(tables, names, lambda ids: map(KnownStar, ids))
    subjects = subjects_of(stars, read_gaia(star.astrometry, None), str(path))
    for name, each, subject in zip(names, stars, subjects, strict=True):
        if each.time_format in UNDATED:
            raise UsageError(f"{path}: the times are {IN_WORDS[each.time_format]}, so they give no dates.")
        known = {key.removeprefix("known_"): value for key, value in facts.get(name, {}).items()}
        known |= {"t0": known["t0"] + MJD_ZERO} if "t0" in known else {}
        yield name, Posterior.of(name, subject.orbit(Given(**known), str(path)), None, None)
