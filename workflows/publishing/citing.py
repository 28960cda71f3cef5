"""The methods paragraph of a star, or of a run."""

from ...db.queries import each_latest_result
from ...db.runs import code_version, latest_run, run_of
from ...embedded.postgres import data_folder
from ...models.base.errors import UsageError
from ...reports.methods import KNOWN, Methods, Tally
from ..fitting.one_star import Wanted, describe_star
from ..messages import note
from ..setup.database import connected
from ..setup.run_models import model_of_run
from ..setup.settings import Settings


def methods_of_star(star: Wanted, latex: bool) -> Methods:
    record, facts, made_by = describe_star(star, with_model=True)
    assert made_by
    # The catalogs give no orbit to a star whose class a review has changed.
    orbit = {} if "reviewed_values" in record else record["orbit"] or {}
    row = {"code_version": code_version(), **record, **{name: facts.get(name) for name in KNOWN}}
    row |= {name: orbit.get(name) for name in ("period_low", "instrument_names", "a0", "gaia_period")}
    tally = Tally.of([row | {"orbit_status": orbit.get("status")}])
    tally.star = record
    return Methods(tally, *made_by, latex)


def methods_of_run(settings: Settings, run_name: str | None, latex: bool) -> Methods:
    """With no name, of the run that has the newest result."""
    if not settings.database_url and not data_folder(settings.home_folder).exists():
        raise UsageError(
            "There is no run to cite yet. Name a star, as in `apobin cite STAR`, or use `apobin run` first."
        )
    with connected(settings) as connection:
        run_id, name = latest_run(connection, run_name)
        tally = Tally.of(each_latest_result(connection, run_id))
        if not tally.counts["stars"]:
            raise UsageError(f"The run {name} has no results yet; `apobin status` shows its progress.")
        if run_name is None:
            note(f"This describes the latest run, {name}.")
        is_calibrated = run_of(connection, run_id).zero_point is not None
        return Methods(tally, model_of_run(connection, settings, run_id), is_calibrated, latex)
