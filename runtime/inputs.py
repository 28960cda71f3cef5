"""Finding stars' files, and reading what users' tables say of them."""

from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ..survey.spectra.files import Found, group_by_star
from ..survey.tables.star_facts import read_parallaxes, read_periods
from .messages import complain, listed, note, plural

StarFacts = dict[str, dict[str, Any]]


def find_stars(paths: Iterable[Path]) -> Found:
    report_leftovers(found := group_by_star(paths))
    return found


def report_leftovers(found: Found) -> None:
    """The files that belong to no star."""
    for error in found.unreadable:
        complain(str(error))
    if found.skipped:
        names = listed([path.name for path in found.skipped], 3)
        note(f"Skipped {plural(len(found.skipped), 'file')} holding no spectrum: {names}.")


def read_facts(parallaxes: Path | None, periods: Path | None) -> StarFacts:
    facts = read_parallaxes(parallaxes) if parallaxes else {}
    if facts and not any("parallax_err" in star for star in facts.values()):
        note(f"{parallaxes}: the table gives no parallax_err, without which there is no delta_mag.")
    for apogee_id, values in (read_periods(periods) if periods else {}).items():
        facts[apogee_id] = facts.get(apogee_id, {}) | values
    return facts


def check_overlap(facts: StarFacts, ids: Collection[str]) -> None:
    if facts and ids and facts.keys().isdisjoint(ids):
        note("None of these stars is in the table of parallaxes or periods.")


def mention_releases(provenance: dict[str, Any], releases: dict[int, int] | Counter[int]) -> None:
    """Once, and not on every row."""
    own = provenance.get("release")
    if others := [
        f"{count:,} from DR{release}" for release, count in sorted(releases.items()) if release != own
    ] * bool(own):
        note(
            f"The model was made for DR{own}, and these stars include {', '.join(others)}. "
            "`apobin train --from-run NAME` adapts it to a run's own data."
        )
