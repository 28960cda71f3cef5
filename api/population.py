"""How common companions are in a run, once what it could not have found is allowed for."""

from pathlib import Path

from ..models.population.likelihood import Periods
from ..workflows.checked_calls import PATH, checked
from ..workflows.population.measuring import measure_population
from ..workflows.population.result import PopulationResult
from ..workflows.setup.settings import Settings
from .arguments import ends, number


@checked(model=PATH)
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
    return measure_population(
        settings, run, number("q_min", q_min), Periods(*ends("log_period", log_period)), injections, jobs
    )
