"""What the inference of a population gives."""

import json
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from ...models.population.likelihood import Q_CELLS
from ...models.population.stars import OUTCOMES
from ...models.population.summary import Population
from ...reports.cells import write_csv
from ..checked_calls import checked
from ..folders import output_folder
from ..named_values import NamedValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        from ...reports.population_plots import population_figures

        return population_figures(self._population)

    @checked()
    def write(self, folder: str | Path, plot_format: str = "png") -> None:
        """Write what `apobin population --out` does.

        The files are population.json, samples.csv, selection.csv, limits.csv and the figures.

        Parameters
        ----------
        folder : str or Path
            Files of the same names in it are replaced.
        plot_format : str, default "png"
            The figures' format, such as "pdf".

        Examples
        --------
        >>> apobin.population().write("population")
        """
        from ...reports.style import save

        folder = output_folder(Path(folder))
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
