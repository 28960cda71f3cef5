"""A run that checks itself."""

from pathlib import Path

from ..workflows.auditing.measuring import audit_run
from ..workflows.auditing.result import AuditResult
from ..workflows.checked_calls import PATH, checked
from ..workflows.setup.database import for_reading
from ..workflows.setup.settings import Settings


@checked(model=PATH)
def audit(
    run: str | None = None,
    known: str | Path | None = None,
    *,
    columns: str | None = None,
    jobs: int | None = None,
    model: str | Path | None = None,
    home: str | Path | None = None,
    database_url: str | None = None,
    halves: bool = False,
) -> AuditResult:
    """Measure a run's purity, errors and completeness on its own stars.

    Halves of the visits are fitted for a sample of the stars. Those fits stay in the database, so a second call is
    quicker. No result of the run changes. The numbers are those of `apobin audit`.

    Parameters
    ----------
    run : str, optional
        The name of a run. By default the run that has the newest result.
    known : str or Path, optional
        A table or list of known binaries, by id or by position. Its `period` and `q` are compared with the run's.
    columns : str, optional
        That table's headings, if they are unusual, as "apogee_id=Name".
    jobs : int, optional
        The number of processes that fit the halves. By default one for each core.
    model : str or Path, optional
        The folder of the run's model, if the database does not hold that.
    home : str or Path, optional
        The folder of the embedded database. By default APOBIN_HOME, or else your user data folder.
    database_url : str, optional
        A PostgreSQL server to use instead, as postgresql://user:password@host/name. By default APOBIN_DATABASE_URL.
    halves : bool, default False
        With `known`, the halves are fitted only if this is set.

    Returns
    -------
    AuditResult
        The numbers, with their figures and a way to calibrate the model.

    Raises
    ------
    ApobinError
        If the run is unknown, its model is not to be had, or the table cannot be read.

    Examples
    --------
    >>> found = apobin.audit()
    >>> found.errors_too_small
    []
    """
    settings = for_reading(Settings.from_environment(model, home, database_url), False)
    return audit_run(settings, run, None if known is None else Path(known), columns, jobs, halves)
