"""From what a user names to the stars of a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...models.base.errors import UsageError
from ...models.base.words import plural
from ...scheduler.selection import Selection
from ..finding.releases import Release, paths_and_names
from ..messages import note, size_in_words


def choose_stars(
    stars: Sequence[Path], allstar: Path | None, release: Release, is_named: bool, all_stars: bool, **choices: Any
) -> Selection:
    """A release that `is_named`, with no stars' names and no catalog, stands for all its stars.

    `choices` are further fields of the selection.
    """
    files, names = paths_and_names(stars)
    if names and allstar:
        raise UsageError(f"{names[0]}: no such file or folder. With --allstar, list stars in --ids FILE.")
    whole = is_named and not names and not allstar
    allstar = release.index() if whole else allstar
    if (all_stars or whole) and allstar:
        choices["cuts"] = {}
    selection = Selection(files, allstar, archive=release.archive, **choices)
    selection.named, selection.unnamed = release.stars(names) if names else ([], [])
    if whole and not files:
        selection.announce = lambda visits: note(
            f"{plural(len(visits), 'star')} of {release.name.upper()} pass the cuts. Their spectra are about "
            f"{size_in_words(release.download_size(visits))}. What no mirror has is downloaded as it is fitted."
        )
    return selection
