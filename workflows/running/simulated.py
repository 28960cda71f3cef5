"""Saying that the catalogs leave simulated stars out, and how to reach them."""

from collections.abc import Iterator, Mapping

from ...models.base.words import plural
from ..messages import command


def hidden_stars(counts: Mapping[str, int]) -> Iterator[str]:
    """A sentence for each run of `db.progress.hidden_simulated`."""
    for name, count in counts.items():
        yield (
            f"The catalogs leave out the {plural(count, 'simulated star')} of the run {name}, since the database "
            f"holds real ones. {command('sql', '--run', name)} and {command('export', '--run', name)} reach them."
        )
