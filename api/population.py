"""How common companions are in a run, once what it could not have found is allowed for."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy.table import Table

from ..db import injections, progress
from ..db.runs import latest_run
from ..models.base.errors import InputError
from ..models.fitting.engine import Engine
from ..models.layout.stars import Star
from ..models.population.likelihood import Q_CELLS, Periods
from ..models.population.selection import Selection
from ..models.population.stars import OUTCOMES, Injections, Stars
from ..models.population.summary import Population, check_request, infer
from ..reports.cells import write_csv
from ..runtime.database import open_database
from ..runtime.launcher import new_name, work_off
from ..runtime.messages import note, plural
from ..runtime.run_models import model_of_run
from ..runtime.settings import Settings
from .named_values import NamedValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default: so many injections, or one for every so many stars if that is more; and at most so many into one star.
_INJECTIONS, _STARS_EACH, _MOST_EACH = 4000, 12, 40
_LEAST_INJECTIONS = 200
_BATCH = 5000


@dataclass(frozen=True, eq=False)
class PopulationResult(NamedValues):
    """How common companions are in a run, as `population` gives it.

    The numbers from `multiple_fraction` to `volume_limited_wide_feh_slope` are posterior medians. Each also has
    attributes that end in `_minus` and `_plus`: the distances to the ends of its middle 68%.

    Attributes
    ----------
    multiple_fraction : float
        The share of the sample that has a main-sequence companion with a mass ratio above `q_min`.
    volume_limited_fraction : float
        The same share in a volume. A sample limited by magnitude holds too many bright pairs.
    q_slope : float
        The power of the mass ratio q in its distribution.
    twin_excess : float
        The extra share above q = 0.95, among companions above 0.3.
    close_fraction : float
        The share with a companion of q above 0.2 and a period under 1000 d.
    feh_slope, wide_feh_slope : float
        d ln(fraction) / d[Fe/H], per dex, for those close companions and for the others.
    volume_limited_q_slope, volume_limited_twin_excess, volume_limited_close_fraction : float
        Those numbers in a volume, if the sample is limited by magnitude.
    volume_limited_feh_slope, volume_limited_wide_feh_slope : float
        Likewise.
    converged : bool
        Whether the sampler ran for 30 autocorrelation times before its limit.
    set_by_prior : list of str
        The numbers that the data hardly constrain.
    raw_count : int
        The pairs that were found above `q_min`.
    raw_fraction : float
        Their share of the stars, with no correction.
    stars, with_parallax, injections : int
        How many stars were classified, how many had their brightness used, and how many companions were injected.
    run : str
        The run's name.
    q_min : float
        The least mass ratio that was counted.
    simulated : bool
        Whether any star is simulated.
    simulated_stars : int
        How many are.
    assumptions : list of str
        What the inference takes for granted.
    values : dict
        All of these by name.

    Examples
    --------
    >>> found = apobin.population()
    >>> low = found.multiple_fraction - found.multiple_fraction_minus
    >>> high = found.multiple_fraction + found.multiple_fraction_plus
    """

    values: dict[str, Any]
    _ids: list[str]
    _population: Population

    def to_dict(self) -> dict[str, Any]:
        """Give the numbers as `apobin population --json` prints them.

        Returns
        -------
        dict
            A copy of `values`.

        Examples
        --------
        >>> found = apobin.population()
        >>> found.to_dict()["q_min"]
        0.7
        """
        return dict(self.values)

    def samples_table(self) -> Table:
        """Tabulate the posterior samples.

        Returns
        -------
        astropy.table.Table
            A row for each sample, and a column for each number that has an interval.

        Examples
        --------
        >>> found = apobin.population()
        >>> chance_of_a_fall = (found.samples_table()["feh_slope"] < 0).mean()
        """
        return Table(self._population.samples)

    def selection_table(self) -> Table:
        """Tabulate the selection function: the chance of each outcome for a companion, averaged over the run's stars.

        Returns
        -------
        astropy.table.Table
            A row for each `q` and `period` (d) of a grid. The chances add up to one: `p_none` that nothing is found,
            `p_sb1` that only the primary's motion is, `p_blended` for a pair with blended lines, and `p_apart` for one
            whose lines part.

        Examples
        --------
        >>> found = apobin.population()
        >>> selection = found.selection_table()
        >>> seen_as_a_pair = selection["p_blended"] + selection["p_apart"]
        """
        periods = np.geomspace(1, 1e7, 29)
        grid = [axis.ravel() for axis in np.meshgrid(Q_CELLS.round(4), periods, indexing="ij")]
        chances = self._population.completeness(periods).reshape(-1, len(OUTCOMES)).T
        return Table(
            [*grid, *chances], names=["q", "period", *(f"p_{name}" for name in OUTCOMES)], units={"period": "d"}
        )

    def limits_table(self) -> Table:
        """Tabulate the companions that each star would show at least half the time.

        Returns
        -------
        astropy.table.Table
            A row for each `apogee_id`. `least_q` and `greatest_q` bound the mass ratios that show in a wide pair.
            `longest_period` (d) is the longest at which a companion of q = 0.5 is noticed. NaN means that none is.

        Examples
        --------
        >>> found = apobin.population()
        >>> found.limits_table().colnames
        ['apogee_id', 'least_q', 'greatest_q', 'longest_period']
        """
        return Table({"apogee_id": self._ids, **self._population.detection_limits()}, units={"longest_period": "d"})

    def figures(self) -> "dict[str, Figure]":
        """Draw the population.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            "completeness" shows the selection function, "distributions" the inferred population, and "check" the counts
            that it predicts beside those found.

        Examples
        --------
        >>> found = apobin.population()
        >>> found.figures()["completeness"].savefig("completeness.pdf")
        """
        from ..reports.population_plots import population_figures

        return population_figures(self._population)

    def write(self, folder: Path, plot_format: str = "png") -> None:
        """Write what `apobin population --out` does.

        The files are population.json, samples.csv, selection.csv, limits.csv and the figures.

        Parameters
        ----------
        folder : Path
            It must exist. Files of the same names are replaced.
        plot_format : str, default "png"
            The figures' format, such as "pdf".

        Examples
        --------
        >>> from pathlib import Path
        >>> found = apobin.population()
        >>> Path("population").mkdir(exist_ok=True)
        >>> found.write(Path("population"))
        """
        from ..reports.style import save

        (folder / "population.json").write_text(json.dumps(self.values, indent=1) + "\n")
        for name, table in (
            ("samples", self.samples_table()),
            ("selection", self.selection_table()),
            ("limits", self.limits_table()),
        ):
            rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
            cells = (["" if value != value else value for value in row] for row in rows)
            write_csv(folder / f"{name}.csv", chain([table.colnames], cells))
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
    """Infer how common companions are in a run, allowing for those that it could not have found.

    Companions are injected into the run's single stars and fitted, which measures the selection function. The
    injections stay in the database, so a second call is quicker. The numbers are those of `apobin population`.

    Parameters
    ----------
    run : str, optional
        The name of a run with at least 150 classified stars. By default the run that has the newest result.
    q_min : float, default 0.7
        The least mass ratio that the fractions count, from 0.2 to 0.95.
    log_period : (float, float), default (5.0, 2.3)
        The assumed mean and standard deviation of log10(P / d).
    injections : int, optional
        About how many companions to inject; at least 200. By default 4000, or one for every 12 stars if that is more.
    jobs : int, optional
        The number of processes that fit them. By default one for each core.
    model : str or Path, optional
        The folder of the run's model, if the database does not hold that. By default APOBIN_MODEL, or else the wide
        model.
    home : str or Path, optional
        The folder of the embedded database. By default APOBIN_HOME, or else your user data folder.
    database_url : str, optional
        A PostgreSQL server to use instead, as postgresql://user:password@host/name. By default APOBIN_DATABASE_URL.

    Returns
    -------
    PopulationResult
        The fractions and slopes with their intervals, and the tables and figures behind them.

    Raises
    ------
    ApobinError
        If the run is unknown or too small, or its model is not to be had.

    Examples
    --------
    >>> found = apobin.population(q_min=0.7)
    >>> missed = found.multiple_fraction - found.raw_fraction
    """
    settings = Settings.from_environment(model, home, database_url)
    return measure_population(settings, run, q_min, Periods(*log_period), injections, jobs)


def measure_population(
    settings: Settings, run_name: str | None, q_min: float, periods: Periods, count: int | None, jobs: int | None
) -> PopulationResult:
    with open_database(settings) as (database, opened):
        with database.begin() as connection:
            run_id, name = latest_run(connection, run_name)
            engine = Engine(model_of_run(connection, settings, run_id))
            check_request(size := injections.count_classified(connection, run_id), q_min, periods)
            if waiting := progress.count_unfinished(connection, run_id):
                note(f"The run {name} still has {plural(waiting, 'job')} to do; those stars are left out.")
            own = injections.enqueue(connection, run_id, count or default_injections(size), _MOST_EACH)
        work_off(database, opened, own, new_name(), jobs)
        with database.connect() as connection:
            outcomes, failures = injections.outcomes(connection, own), progress.failures(connection, own)
            sample = _read_sample(engine, injections.classified_stars(connection, run_id), outcomes)
    if failures:
        note(f"{plural(len(failures), 'star')} took no injections, such as {failures[0]}")
    if len(outcomes) < _LEAST_INJECTIONS:
        raise InputError(f"The run {name} gave {len(outcomes)} injections, and it takes {_LEAST_INJECTIONS}.")
    if invented := sum(not row["on_real_star"] for row in outcomes):
        note(f"{invented:,} injections are into stars made by the model, since their files are not at hand.")
    selection = Selection.fitted(Injections.of(on_their_hosts(sample.hosts, outcomes)), engine.settings.calibration)
    result = infer(engine, sample.stars, selection, q_min, periods)
    if not result.converged:
        note("The sampler stopped before it had converged, so the intervals are rough.")
    values = {"run": name, **result.to_dict(), "injections": len(outcomes)}
    values |= {"simulated": sample.simulated > 0, "simulated_stars": sample.simulated}
    return PopulationResult(values, sample.ids, result)


class _Sample(NamedTuple):
    """`hosts` are the whole rows of the stars that took injections, and `simulated` is a count."""

    ids: list[str]
    stars: Stars
    hosts: list[dict[str, Any]]
    simulated: int


def _read_sample(engine: Engine, rows: Iterator[dict[str, Any]], outcomes: Sequence[dict[str, Any]]) -> _Sample:
    """The rows become arrays a batch at a time, since those of a whole release would take gigabytes."""
    injected = {row["apogee_id"] for row in outcomes}
    ids, parts, hosts, simulated = list[str](), [Stars.of([])], list[dict[str, Any]](), 0
    while batch := with_floors(engine, list(islice(rows, _BATCH))):
        ids += [row["apogee_id"] for row in batch]
        parts.append(Stars.of(batch))
        hosts += [row for row in batch if row["apogee_id"] in injected]
        simulated += sum("simulated" in row["flags"] for row in batch)
    return _Sample(ids, Stars.joined(parts), hosts, simulated)


def default_injections(stars: int) -> int:
    return max(_INJECTIONS, stars // _STARS_EACH)


def with_floors(engine: Engine, rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row | {"lightest": engine.main_only.lightest(Star.from_record(row | {"mgfe": 0.0}, 0.0))} for row in rows]


def on_their_hosts(stars: Sequence[dict[str, Any]], outcomes: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    hosts = {row["apogee_id"]: row for row in stars}
    return [hosts[row["apogee_id"]] | row for row in outcomes if row["apogee_id"] in hosts]
