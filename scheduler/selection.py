"""Choosing targets from folders and catalogs, and saying what was passed over."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..db.intake import NewJob
from ..models.base.arrays import BoolArray, IntArray
from ..models.base.errors import ApobinError, UsageError
from ..models.records.target import merged_facts
from ..survey.archive.paths import Archive
from ..survey.archive.star_names import NamedStar
from ..survey.spectra.files import Found, fingerprint, group_by_star
from ..survey.tables.allstar import Catalog
from ..survey.tables.matching import Identify, StarTable
from ..survey.tables.star_facts import match_facts

Cuts = dict[str, tuple[float, float]]
# The paper's sample (Section 3).
PAPER_CUTS: Cuts = {"survey_teff": (4200.0, 7000.0), "survey_logg": (4.0, np.inf), "survey_feh": (-1.0, 0.5)}
_WORDS = {
    "survey_teff": "Teff",
    "survey_logg": "log g",
    "survey_feh": "[Fe/H]",
    "snr": "S/N",
    "n_visits": "visits",
}


def _with_facts(job: NewJob, stated: dict[str, Any] | None) -> NewJob:
    return dataclasses.replace(job, facts=merged_facts(job.facts, stated)) if stated else job


@dataclass
class Selection:
    """With both `paths` and `allstar`, the catalog chooses among the files. `ranges` replace the `cuts`.

    `tables` say more of the stars, and `notes` how those were matched. With `replace`, files that a star had before
    are forgotten.
    """

    paths: Sequence[Path] = ()
    allstar: Path | None = None
    ids: StarTable | None = None
    fields: Sequence[str] = ()
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    limit: int | None = None
    archive: Archive = field(default_factory=Archive)
    tables: Sequence[StarTable] = ()
    replace: bool = False
    cuts: Cuts = field(default_factory=lambda: PAPER_CUTS)
    # Stars that were asked for by name, and why others were not found.
    named: Sequence[NamedStar] = ()
    unnamed: Sequence[ApobinError] = ()
    # Is told each chosen star's number of visits, before any job is made from a catalog.
    announce: Callable[[list[float]], None] = lambda _: None
    found: Found = field(default_factory=Found)
    passed_over: Counter[str] = field(default_factory=Counter)
    unknown_ids: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # How many stars the paper's cuts left out, where no range replaced them.
    beyond_the_paper: int = 0

    @property
    def is_empty(self) -> bool:
        """Whether no star was asked for."""
        return not (self.paths or self.allstar or self.named or self.unnamed)

    def jobs(self) -> Iterator[NewJob]:
        """Reads the folders and the catalog at once, so that a wrong call fails before anything is stored."""
        self.found = group_by_star(self.paths)
        files = {apogee_id: self._as_text(paths) for apogee_id, paths in self.found.items()}
        self.found.unreadable += self.unnamed
        known = {star.apogee_id: star.facts for star in self.named}
        lost = {star.apogee_id: star.lost_sources for star in self.named}
        files |= {star.apogee_id: [*files.get(star.apogee_id, ()), *star.sources] for star in self.named}
        if self.allstar:
            catalog = Catalog(self.allstar)
            stars = self._cut(catalog, files)
            self.announce(catalog.values["n_visits"][stars[: self.limit]].tolist())
            identify: Identify = catalog.identify
            chosen = self._from_catalog(catalog, stars, files)
            names = [name.decode() for name in catalog.ids[stars]] if self.tables else []
        elif self.fields or self.ranges:
            raise UsageError("Cuts on field, S/N, visits and labels need a catalog; add --allstar FILE.")
        else:
            identify = self.found.identify
            names = list(files) if self.ids is None else sorted(self._listed(self.ids, files, identify))
            chosen = (NewJob(name, files[name], fingerprint(files[name]), {}, lost.get(name, ())) for name in names)
        facts, notes = match_facts(self.tables, names, identify, known)
        self.notes += notes
        return (_with_facts(job, facts.get(job.apogee_id)) for job in islice(chosen, self.limit))

    def _listed(self, ids: StarTable, names: Iterable[str], identify: Identify) -> list[str]:
        matches = ids.match(names, identify)
        self.notes += matches.notes
        self.unknown_ids += matches.unknown
        return list(matches.values)

    @staticmethod
    def _as_text(paths: list[Path]) -> list[str]:
        for path in paths:
            if str(path).encode(errors="replace").decode() != str(path):
                raise UsageError(f"{str(path)!a}: the name is not valid UTF-8; rename the file.")
        return [str(path) for path in paths]

    def _cut(self, catalog: Catalog, files: dict[str, list[str]]) -> IntArray:
        keep = np.ones(len(catalog.ids), bool)
        if self.ids is not None:
            keep &= self._among(catalog, self._listed(self.ids, map(bytes.decode, catalog.ids), catalog.identify))
        if self.paths:
            keep &= self._among(catalog, list(files))
        if self.fields:
            keep &= catalog.in_fields(list(self.fields))
        for name, (low, high) in (self.cuts | self.ranges).items():
            if low > -np.inf or high < np.inf:
                values = catalog.values[name]
                self.passed_over[f"have no {_WORDS[name]}"] += int((keep & np.isnan(values)).sum())
                outside = keep & ((values < low) | (values > high))
                limits = f"under {low:g}" if high == np.inf else f"outside {low:g} to {high:g}"
                self.passed_over[f"have {_WORDS[name]} {limits}"] += int(outside.sum())
                if self.cuts is PAPER_CUTS and name not in self.ranges:
                    self.beyond_the_paper += int(outside.sum())
                keep &= ~outside & ~np.isnan(values)
        return np.flatnonzero(keep)

    def _among(self, catalog: Catalog, ids: Sequence[str]) -> BoolArray:
        wanted = np.array([name.encode() for name in ids], dtype="S")
        self.unknown_ids += [name.decode() for name in wanted[~np.isin(wanted, catalog.ids)]]
        return np.isin(catalog.ids, wanted)

    def _from_catalog(self, catalog: Catalog, stars: IntArray, files: dict[str, list[str]]) -> Iterator[NewJob]:
        for apogee_id, relative, facts in catalog.entries(stars):
            sources, lost = (files[apogee_id], []) if apogee_id in files else self.archive.sources(relative)
            if sources:
                yield NewJob(apogee_id, sources, fingerprint(sources), facts, lost)
            else:
                self.passed_over["name no file (their velocity fit failed), or one outside the archive"] += 1
