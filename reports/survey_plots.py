"""The paper's figures of a whole survey."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..models.base.arrays import FloatArray
from ..models.simulation.validation import DOUBLE_LINED
from ..models.spectra.settings import TABLE_B1
from .style import BLUE, CLASS_COLOURS, GREY, ORANGE, new_figure, save

Rows = Sequence[dict[str, Any]]
_LEAST_IN_BIN = 5


def _column(rows: Rows, name: str) -> FloatArray:
    return np.array([row[name] for row in rows], dtype=float)


def _scatter(axes: Axes, rows: Rows, x: FloatArray, y: FloatArray) -> bool:
    classes, known = np.array([row["class"] for row in rows]), np.isfinite(x) & np.isfinite(y)
    size = float(np.clip(60 / np.sqrt(known.sum() + 1), 1.5, 6))
    for name, colour in CLASS_COLOURS.items():
        if (chosen := known & (classes == name)).any():
            axes.plot(x[chosen], y[chosen], "o", ms=size, mew=0, c=colour, label=name, alpha=0.8)
    if known.any():
        axes.legend(markerscale=6 / size, fontsize=8)
    return bool(known.any())


def _diagonal(axes: Axes) -> None:
    low, high = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
    axes.plot([low, high], [low, high], c=GREY, lw=0.8, zorder=0)


def _evidence(axes: Axes, rows: Rows) -> bool:
    delta, f_imp = np.array(TABLE_B1[::-1]).T
    axes.step([delta[0], *delta, 1e5], [1, *f_imp, 0], where="post", c="black", lw=0.8, label="the paper's Table B1")
    axes.set(xscale="log", xlabel=r"$\Delta\chi^2$ of the combined spectrum", ylabel=r"$f_\mathrm{imp}$")
    return _scatter(axes, rows, np.maximum(_column(rows, "delta_chi2"), 1), _column(rows, "f_imp"))


def _mass_ratios(axes: Axes, rows: Rows) -> bool:
    drawn = _scatter(axes, rows, _column(rows, "q_dyn"), _column(rows, "q_spec"))
    _diagonal(axes)
    axes.set(xlabel=r"$q_\mathrm{dyn}$", ylabel=r"$q_\mathrm{spec}$")
    return drawn


def _colour_magnitude(axes: Axes, rows: Rows) -> bool:
    parallax, k = _column(rows, "parallax"), _column(rows, "k_mag")
    parallax[(parallax <= 0) | (parallax < 5 * _column(rows, "parallax_err"))] = np.nan
    axes.set(xlabel="$J - K$", ylabel="$M_K$, with no correction for extinction")
    axes.invert_yaxis()
    return _scatter(axes, rows, _column(rows, "j_mag") - k, k + 5 * np.log10(parallax / 100))


def _triples(axes: Axes, rows: Rows) -> bool:
    drawn = _scatter(axes, rows, _column(rows, "steady_velocity"), _column(rows, "pair_gamma"))
    _diagonal(axes)
    axes.set(xlabel="the outer star [km/s]", ylabel="the inner pair's centre of mass [km/s]")
    return drawn


def _period_eccentricity(axes: Axes, rows: Rows) -> bool:
    axes.set(xscale="log", xlabel="period [d]", ylabel="eccentricity", ylim=(-0.03, 1))
    axes.update_datalim([(1, 0), (100, 1)])
    return _scatter(axes, rows, _column(rows, "period"), _column(rows, "e"))


def _binary_fraction(axes: Axes, rows: Rows) -> bool:
    feh, classes, edges = _column(rows, "feh"), np.array([row["class"] for row in rows]), np.linspace(-1, 0.5, 11)
    totals = np.histogram(feh, edges)[0]
    shown, middles = totals >= _LEAST_IN_BIN, (edges[1:] + edges[:-1]) / 2
    for label, names, colour in (("two or three stars seen", DOUBLE_LINED, BLUE), ("sb1", ("sb1",), ORANGE)):
        counts = np.histogram(feh[np.isin(classes, names)], edges)[0][shown]
        errors = np.sqrt(counts + 1) / totals[shown]
        axes.errorbar(middles[shown], counts / totals[shown], errors, fmt="o-", c=colour, label=label)
    axes.set(xlabel="[Fe/H]", ylabel="share of stars, not corrected for completeness", xlim=(-1, 0.5), ylim=(0, None))
    axes.legend(fontsize=8)
    return bool(shown.any())


# Each figure's title, and what it needs.
FIGURES: dict[str, tuple[str, str, Callable[[Axes, Rows], bool]]] = {
    "evidence": ("Evidence for a second star", "results", _evidence),
    "mass-ratios": ("Spectral against dynamical mass ratio", "pairs with q_dyn", _mass_ratios),
    "colour-magnitude": (
        "Colour and magnitude",
        "J, K and parallaxes, from --allstar or --parallaxes",
        _colour_magnitude,
    ),
    "triples": ("Inner and outer velocities of triples", "triples with a solved orbit", _triples),
    "period-eccentricity": ("Period and eccentricity", "solved orbits", _period_eccentricity),
    "binary-fraction": ("Binary fraction and metallicity", f"{_LEAST_IN_BIN} stars in a bin", _binary_fraction),
}


def survey_figures(rows: Rows) -> dict[str, Figure]:
    """Those in which there is something to draw."""
    figures = {name: new_figure(5.4, 4.3, title) for name, (title, _, _) in FIGURES.items()}
    return {name: figure for name, figure in figures.items() if rows and FIGURES[name][2](figure.subplots(), rows)}


def draw_survey(rows: Rows, folder: Path) -> dict[str, Path | None]:
    figures = survey_figures(rows)
    return {name: save(figures[name], folder / name) if name in figures else None for name in FIGURES}
