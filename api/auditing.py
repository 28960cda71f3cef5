"""A run that checks itself."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection

from ..db import audit as stored
from ..db import progress
from ..db.brightness import single_dwarfs
from ..db.runs import code_version, latest_run
from ..models.audit.errors import LEAST_COMPARED
from ..models.audit.findings import Sample, findings, recalibrated
from ..models.audit.zero_point import ZeroPoint
from ..models.fitting.engine import Engine
from ..models.measurement.gravity import TEFFS
from ..models.spectra.bundle import Bundle, check_new_model, save_bundle
from ..runtime.database import for_reading, open_database
from ..runtime.folders import output_folder
from ..runtime.inputs import read_chosen
from ..runtime.launcher import new_name, work_off
from ..runtime.messages import note, plural
from ..runtime.run_models import model_of_run
from ..runtime.settings import Settings
from ..runtime.stored_stars import stored_ids
from .named_values import NamedValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The halves are fitted for this share of the stars, and for no fewer and no more than these.
_SHARE, _LEAST_HALVES, _MOST_HALVES = 0.03, 200, 2000


@dataclass(frozen=True, eq=False)
class AuditResult(NamedValues):
    """What a run's own stars say of its purity, errors and completeness, as `audit` gives it.

    A number that could not be measured is None. `print` gives the verdict in words.

    Attributes
    ----------
    run : str
        The run's name.
    steady_pairs : int
        The `sb2` dwarfs that have no velocity offset, and a parallax.
    purity, purity_err : float or None
        The share of them that are as bright as two stars, and its error.
    secure, uncertain_corner : dict or None
        The same three numbers for those of the pairs that are `secure`, and for those flagged `model_uncertain`.
    halves, label_errors, cool_gravities, mass_ratios : dict
        Four tests of the errors. In each, `ratio` is the true scatter over the stated one.
    errors_too_small : list of str
        The tests that the stated errors clearly fail.
    known : dict or None
        How many of the known binaries are in the run, and how many were found.
    not_measured : list of str
        What the run is too small for, or lacks the parallaxes for.
    values : dict
        All of these by name, and the others that the manual's page on audits lists.

    Examples
    --------
    >>> found = apobin.audit()
    >>> found.purity is None and len(found.not_measured) > 0
    True
    """

    values: dict[str, Any]
    _sample: Sample
    _zero_point: ZeroPoint | None
    _model: Bundle

    def __str__(self) -> str:
        from ..reports.audit_report import verdict

        return "\n".join(verdict(self.values))

    def to_dict(self) -> dict[str, Any]:
        """Give the numbers as `apobin audit --json` prints them.

        Returns
        -------
        dict
            A copy of `values`.

        Examples
        --------
        >>> apobin.audit().to_dict()["stated_velocity_floor"]
        0.12
        """
        return dict(self.values)

    def figures(self) -> "dict[str, Figure]":
        """Draw the audit.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            Those for which there are data, of "brightness", "purity" and "mass-ratios".

        Examples
        --------
        >>> for name, figure in apobin.audit().figures().items():
        ...     figure.savefig(f"{name}.pdf")
        """
        from ..reports.audit_report import audit_figures

        return audit_figures(self.values, self._sample, self._zero_point)

    def write(self, folder: str | Path) -> Path:
        """Write what `apobin audit --out` does: a page, its figures and audit.json.

        Parameters
        ----------
        folder : str or Path
            Files of the same names in it are replaced.

        Returns
        -------
        Path
            The page.

        Examples
        --------
        >>> apobin.audit().write("audit").name
        'index.html'
        """
        from ..reports.audit_report import write_page

        (output_folder(Path(folder)) / "audit.json").write_text(json.dumps(self.values, indent=1) + "\n")
        return write_page(Path(folder), self.values, self.figures())

    def calibrate(self, folder: str | Path) -> dict[str, Any]:
        """Write the run's model again, with the errors and the probabilities that this audit found.

        Parameters
        ----------
        folder : str or Path
            Where to write it. Pass that folder as the model of a new run.

        Returns
        -------
        dict
            The numbers of the main network's calibration that changed, each as (before, after).

        Raises
        ------
        ApobinError
            If the folder already holds a model.

        Examples
        --------
        >>> apobin.audit().calibrate("calibrated-model")
        {}
        """
        check_new_model(out := Path(folder))
        old = self._model.settings.calibration
        new = recalibrated(old, self.values)
        provenance = self._model.provenance | {"audited": {"run": self.values["run"], "apobin": code_version()}}
        provenance["based_on"] = f"{self._model.name} {self._model.checksum}"
        settings = replace(self._model.settings, calibration=new)
        save_bundle(
            replace(self._model, name=out.absolute().name, settings=settings, provenance=provenance), output_folder(out)
        )
        return {name: (getattr(old, name), value) for name, value in vars(new).items() if value != getattr(old, name)}


def audit(
    run: str | None = None,
    known: str | Path | None = None,
    *,
    columns: str | None = None,
    jobs: int | None = None,
    model: str | Path | None = None,
    home: str | Path | None = None,
    database_url: str | None = None,
) -> AuditResult:
    """Measure a run's purity, errors and completeness on its own stars.

    Halves of the visits are fitted for a sample of the stars. Those fits stay in the database, so a second call is
    quicker. No result of the run changes. The numbers are those of `apobin audit`.

    Parameters
    ----------
    run : str, optional
        The name of a run. By default the run that has the newest result.
    known : str or Path, optional
        A table or list of known binaries, by id or by position.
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
    return audit_run(settings, run, None if known is None else Path(known), columns, jobs)


def audit_run(
    settings: Settings, run_name: str | None, known: Path | None, columns: str | None, jobs: int | None
) -> AuditResult:
    table = read_chosen(known, columns)
    with open_database(settings) as (database, opened):
        with database.begin() as connection:
            run_id, name = latest_run(connection, run_name)
            model, (count, simulated) = (
                model_of_run(connection, settings, run_id),
                stored.count_results(connection, run_id),
            )
            if waiting := progress.count_unfinished(connection, run_id):
                note(f"The run {name} still has {plural(waiting, 'job')} to do; those stars are left out.")
            binaries = _known_binaries(connection, run_id, stored_ids(connection, table))
            wanted = min(max(round(_SHARE * count), _LEAST_HALVES), _MOST_HALVES)
            own = stored.enqueue_halves(connection, run_id, wanted, LEAST_COMPARED)
        if own:
            work_off(database, opened, own, new_name(), jobs)
        with database.connect() as connection:
            if own and (failures := progress.failures(connection, own)):
                note(f"The halves of {plural(len(failures), 'star')} could not be fitted, such as {failures[0]}")
            sample = Sample(
                singles=single_dwarfs(connection, run_id),
                steady_pairs=stored.steady_pairs(connection, run_id, model.settings.calibration.uncertain_offset),
                moving_pairs=stored.moving_pairs(connection, run_id),
                halves=stored.halves(connection, own),
                k_dwarfs=stored.k_dwarfs(connection, run_id, TEFFS[0]),
                steps=stored.velocity_steps(connection, run_id),
            )
    values, zero_point = findings(sample, Engine(model))
    heading = {"run": name, "stars": count, "simulated": simulated > 0, "simulated_stars": simulated}
    return AuditResult(heading | values | {"known": binaries}, sample, zero_point, model)


def _known_binaries(connection: Connection, run_id: int, ids: list[str] | None) -> dict[str, Any] | None:
    """`completeness` is among those that were classified."""
    if ids is None:
        return None
    rows = stored.classes_of(connection, run_id, ids)
    found = [row for row in rows if row["class"] not in ("single", "unclassified")]
    missed = [row["apogee_id"] for row in rows if row["class"] == "single"]
    return {
        "stars": len(rows),
        "found": len(found),
        "secure": sum(bool(row["secure"]) for row in found),
        "unclassified": len(rows) - len(found) - len(missed),
        "completeness": len(found) / (len(found) + len(missed)) if found or missed else None,
        "missed": missed,
    }
