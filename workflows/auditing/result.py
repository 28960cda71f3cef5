"""What an audit gives."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...db.runs import code_version
from ...models.audit.findings import Sample, recalibrated
from ...models.audit.zero_point import ZeroPoint
from ...models.spectra.bundle import Bundle, check_new_model, save_bundle
from ..checked_calls import checked
from ..folders import output_folder
from ..named_values import NamedValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        How many of the known binaries are in the run, how many were found, and whose periods and q agree.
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
        from ...reports.audit_verdict import verdict

        return verdict(self.values)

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
        from ...reports.audit_report import audit_figures

        return audit_figures(self.values, self._sample, self._zero_point)

    @checked()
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
        from ...reports.audit_report import write_page

        (output_folder(Path(folder)) / "audit.json").write_text(json.dumps(self.values, indent=1) + "\n")
        return write_page(Path(folder), self.values, self.figures())

    @checked()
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
        if south := self._model.south:
            own = recalibrated(south.settings.calibration, self.values)
            south = replace(south, settings=replace(south.settings, calibration=own))
        model = replace(self._model, name=out.absolute().name, settings=settings, provenance=provenance, south=south)
        save_bundle(model, output_folder(out))
        return {name: (getattr(old, name), value) for name, value in vars(new).items() if value != getattr(old, name)}
