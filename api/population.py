"""How common companions are in a run, once what it could not have found is allowed for."""

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from ..db import injections, progress
from ..db.runs import latest_run, require_model
from ..models.base.errors import InputError
from ..models.fitting.engine import Engine
from ..models.population.likelihood import Q_CELLS, Periods
from ..models.population.selection import Selection
from ..models.population.stars import OUTCOMES, Injections, Stars
from ..models.population.summary import Population, check_request, infer
from ..reports.cells import spreadsheet_safe
from ..runtime.database import open_database
from ..runtime.launcher import new_name, work_off
from ..runtime.messages import note, plural
from ..runtime.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default: so many injections, or one for every so many stars if that is more; and at most so many into one star.
_INJECTIONS, _STARS_EACH, _MOST_EACH = 4000, 12, 40
_LEAST_INJECTIONS = 200


@dataclass(frozen=True, eq=False)
class PopulationResult:
    """`values` is what `--json` prints; its keys are attributes too."""

    values: dict[str, Any]
    _ids: list[str]
    _population: Population

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("values", ()):
            raise AttributeError(name)
        return self.values[name]

    def to_dict(self) -> dict[str, Any]:
        return dict(self.values)

    def samples_table(self) -> Table:
        return Table(self._population.samples)

    def selection_table(self) -> Table:
        """The chance of each outcome, averaged over the run's stars."""
        periods = np.geomspace(1, 1e7, 29)
        grid = [axis.ravel() for axis in np.meshgrid(Q_CELLS.round(4), periods, indexing="ij")]
        chances = self._population.completeness(periods).reshape(-1, len(OUTCOMES)).T
        return Table(
            [*grid, *chances], names=["q", "period", *(f"p_{name}" for name in OUTCOMES)], units={"period": "d"}
        )

    def limits_table(self) -> Table:
        return Table({"apogee_id": self._ids, **self._population.detection_limits()}, units={"longest_period": "d"})

    def figures(self) -> "dict[str, Figure]":
        from ..reports.population_plots import population_figures

        return population_figures(self._population)

    def write(self, folder: Path, plot_format: str = "png") -> None:
        from ..reports.style import save

        (folder / "population.json").write_text(json.dumps(self.values, indent=1) + "\n")
        for name, table in (
            ("samples", self.samples_table()),
            ("selection", self.selection_table()),
            ("limits", self.limits_table()),
        ):
            rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                cells = (["" if value != value else spreadsheet_safe(value) for value in row] for row in rows)
                csv.writer(file).writerows([table.colnames, *cells])
        for name, figure in self.figures().items():
            save(figure, folder / name, "", plot_format)


def population(
    run: str | None = None,
    q_min: float = 0.7,
    *,
    log_period: tuple[float, float] = (5.0, 2.3),
    injections: int | None = None,
    jobs: int | None = None,
    model: str | Path | None = None,
    home: str | Path | None = None,
    database_url: str | None = None,
) -> PopulationResult:
    """What `apobin population` gives. `log_period` is the mean and spread of log10(P / d)."""
    settings = Settings.from_environment(model, home, database_url)
    return measure_population(settings, run, q_min, Periods(*log_period), injections, jobs)


def measure_population(
    settings: Settings, run_name: str | None, q_min: float, periods: Periods, count: int | None, jobs: int | None
) -> PopulationResult:
    with open_database(settings) as (database, opened):
        with database.begin() as connection:
            run_id, name = latest_run(connection, run_name)
            rows = injections.classified_stars(connection, run_id)
            check_request(len(rows), q_min, periods)
            engine = Engine(settings.bundle())
            require_model(connection, run_id, engine.bundle)
            if waiting := progress.count_unfinished(connection, run_id):
                note(f"The run {name} still has {plural(waiting, 'job')} to do; those stars are left out.")
            own = injections.enqueue(connection, run_id, count or default_injections(len(rows)), _MOST_EACH)
        work_off(database, opened, own, new_name(), jobs)
        with database.connect() as connection:
            outcomes, failures = injections.outcomes(connection, own), progress.failures(connection, own)
    if failures:
        note(f"{plural(len(failures), 'star')} took no injections, such as {failures[0]}")
    if len(outcomes) < _LEAST_INJECTIONS:
        raise InputError(f"The run {name} gave {len(outcomes)} injections, and it takes {_LEAST_INJECTIONS}.")
    if invented := sum(not row["on_real_star"] for row in outcomes):
        note(f"{invented:,} injections are into stars made by the model, since their files are not at hand.")
    rows = with_floors(engine, rows)
    selection = Selection.fitted(Injections.of(on_their_hosts(rows, outcomes)))
    result = infer(engine, Stars.of(rows), selection, q_min, periods)
    values = {"run": name, **result.to_dict(), "injections": len(outcomes)}
    return PopulationResult(
        values | {"simulated": any("simulated" in row["flags"] for row in rows)},
        [row["apogee_id"] for row in rows],
        result,
    )


def default_injections(stars: int) -> int:
    return max(_INJECTIONS, stars // _STARS_EACH)


def with_floors(engine: Engine, rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row | {"lightest": engine.lightest(np.array([row["teff"], row["logg"], row["feh"]]))} for row in rows]


def on_their_hosts(stars: Sequence[dict[str, Any]], outcomes: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    hosts = {row["apogee_id"]: row for row in stars}
    return [hosts[row["apogee_id"]] | row for row in outcomes if row["apogee_id"] in hosts]
