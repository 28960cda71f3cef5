"""The paper's figures of a whole survey."""

from array import array
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..models.base.arrays import BoolArray, FloatArray
from ..models.records.results import CLASSES
from ..models.simulation.validation import DOUBLE_LINED
from ..models.spectra.settings import TABLE_B1
from .style import BLUE, CLASS_COLOURS, GREY, ORANGE, STAR_COLOURS, legend_above, new_figure, save

_LEAST_IN_BIN = 5
# More error bars than this are drawn fainter.
_CLEAR_BARS = 50
PLOTTED = (
    *("delta_chi2", "f_imp", "q_dyn", "q_spec", "feh", "parallax", "parallax_err", "j_mag", "k_mag"),
    *("steady_velocity", "pair_gamma", "period", "e", "q_dyn_err", "q_spec_err", "a_sini", "m1_sin3i", "m2_sin3i"),
)


class Points:
    """What the figures need of each star, at about a hundred bytes a star."""

    def __init__(self, rows: Iterable[dict[str, Any]] = ()) -> None:
        self._values, self._classes = array("d"), array("b")
        for row in rows:
            self.add(row)

    def __len__(self) -> int:
        return len(self._classes)

    def add(self, row: dict[str, Any]) -> None:
        self._values.extend([np.nan if row[name] is None else row[name] for name in PLOTTED])
        self._classes.append(CLASSES.index(row["class"]))

    def __getitem__(self, name: str) -> FloatArray:
        return np.array(self._values[PLOTTED.index(name) :: len(PLOTTED)])

    def of_class(self, *names: str) -> BoolArray:
        return np.isin(self._classes, [CLASSES.index(name) for name in names])


def _scatter(axes: Axes, stars: Points, x: FloatArray, y: FloatArray) -> bool:
    known = np.isfinite(x) & np.isfinite(y)
    size = float(np.clip(60 / np.sqrt(known.sum() + 1), 1.5, 6))
    for name, colour in CLASS_COLOURS.items():
        if (chosen := known & stars.of_class(name)).any():
            axes.plot(x[chosen], y[chosen], "o", ms=size, mew=0, c=colour, label=name, alpha=0.8)
    if known.any():
        legend_above(axes, markerscale=6 / size, fontsize=8)
    return bool(known.any())


def _diagonal(axes: Axes) -> None:
    low, high = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
    axes.plot([low, high], [low, high], c=GREY, lw=0.8, zorder=0)


def _evidence(axes: Axes, stars: Points) -> bool:
    delta, f_imp = np.array(TABLE_B1[::-1]).T
    axes.step([delta[0], *delta, 1e5], [1, *f_imp, 0], where="post", c="black", lw=0.8, label="the paper's Table B1")
    axes.set(xscale="log", xlabel=r"$\Delta\chi^2$ of the combined spectrum", ylabel=r"$f_\mathrm{imp}$")
    return _scatter(axes, stars, np.maximum(stars["delta_chi2"], 1), stars["f_imp"])


def _mass_ratios(axes: Axes, stars: Points) -> bool:
    drawn = _scatter(axes, stars, stars["q_dyn"], stars["q_spec"])
    values = np.array([stars[name] for name in ("q_dyn", "q_spec", "q_spec_err", "q_dyn_err")])
    if (known := np.isfinite(values[:2]).all(0)).any():
        faintness = min(_CLEAR_BARS / known.sum(), 1.0) ** 0.5
        x, y, y_error, x_error = np.nan_to_num(values[:, known])
        axes.errorbar(x, y, y_error, x_error, fmt="none", c=GREY, lw=0.7, alpha=faintness, zorder=1)
    _diagonal(axes)
    axes.set(xlabel=r"$q_\mathrm{dyn}$", ylabel=r"$q_\mathrm{spec}$")
    return drawn


def _colour_magnitude(axes: Axes, stars: Points) -> bool:
    parallax, k = stars["parallax"], stars["k_mag"]
    parallax[(parallax <= 0) | (parallax < 5 * stars["parallax_err"])] = np.nan
    axes.set(xlabel="$J - K$", ylabel="$M_K$, with no correction for extinction")
    axes.invert_yaxis()
    return _scatter(axes, stars, stars["j_mag"] - k, k + 5 * np.log10(parallax / 100))


def _triples(axes: Axes, stars: Points) -> bool:
    drawn = _scatter(axes, stars, stars["steady_velocity"], stars["pair_gamma"])
    _diagonal(axes)
    axes.set(xlabel="the outer star [km/s]", ylabel="the inner pair's centre of mass [km/s]")
    return drawn


def _period_eccentricity(axes: Axes, stars: Points) -> bool:
    axes.set(xscale="log", xlabel="period [d]", ylabel="eccentricity", ylim=(-0.03, 1))
    axes.update_datalim([(1, 0), (100, 1)])
    drawn = _scatter(axes, stars, stars["period"], stars["e"])
    _plain_ticks(axes)
    return drawn


def _histogram(axes: Axes, columns: dict[str, FloatArray], label: str, is_log: bool) -> bool:
    """`columns` has each one's legend."""
    known = {name: values[values > 0] for name, values in columns.items()}
    if not len(every := np.concatenate(list(known.values()))):
        return False
    count = int(np.clip(2 * np.sqrt(len(every) / len(known)), 6, 40))
    edges = (
        np.geomspace(every.min() / 1.2, every.max() * 1.2, count)
        if is_log
        else np.linspace(0, 1.05 * every.max(), count)
    )
    for (name, values), colour in zip(known.items(), STAR_COLOURS, strict=False):
        axes.hist(values, edges.tolist(), histtype="step", lw=1.5, color=colour, label=name)
    axes.set(xlabel=label, ylabel="orbits", xscale="log" if is_log else "linear")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if is_log:
        _plain_ticks(axes)
    legend_above(axes, fontsize=8)
    return True


def _plain_ticks(axes: Axes) -> None:
    """For a logarithmic x axis."""
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if np.ptp(np.log10(axes.get_xlim())) < 3 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _periods(axes: Axes, stars: Points) -> bool:
    period, is_pair = stars["period"], np.isfinite(stars["a_sini"])
    return _histogram(axes, {"double-lined": period[is_pair], "single-lined": period[~is_pair]}, "period [d]", True)


def _axes(axes: Axes, stars: Points) -> bool:
    return _histogram(axes, {"double-lined": stars["a_sini"]}, r"$a\sin i$ [$R_\odot$]", True)


def _masses(axes: Axes, stars: Points) -> bool:
    columns = {"primary": stars["m1_sin3i"], "secondary": stars["m2_sin3i"]}
    return _histogram(axes, columns, r"$M\sin^3 i$ [$M_\odot$]", False)


def _binary_fraction(axes: Axes, stars: Points) -> bool:
    feh, edges = stars["feh"], np.linspace(-1, 0.5, 11)
    totals = np.histogram(feh, edges)[0]
    shown, middles = totals >= _LEAST_IN_BIN, (edges[1:] + edges[:-1]) / 2
    for label, names, colour in (("two or three stars seen", DOUBLE_LINED, BLUE), ("sb1", ("sb1",), ORANGE)):
        counts = np.histogram(feh[stars.of_class(*names)], edges)[0][shown]
        errors = np.sqrt(counts + 1) / totals[shown]
        axes.errorbar(middles[shown], counts / totals[shown], errors, fmt="o-", c=colour, label=label)
    axes.set(xlabel="[Fe/H]", ylabel="share of stars, not corrected for completeness", xlim=(-1, 0.5), ylim=(0, None))
    legend_above(axes, fontsize=8)
    return bool(shown.any())


# Each figure's title, and what it needs.
FIGURES: dict[str, tuple[str, str, Callable[[Axes, Points], bool]]] = {
    "evidence": ("Evidence for a second star", "results", _evidence),
    "mass-ratios": ("Spectral against dynamical mass ratio", "pairs with q_dyn", _mass_ratios),
    "colour-magnitude": (
        "Colour and magnitude",
        "J, K and parallaxes, from --allstar or --parallaxes",
        _colour_magnitude,
    ),
    "triples": ("Inner and outer velocities of triples", "triples with a solved orbit", _triples),
    "period-eccentricity": ("Period and eccentricity", "solved orbits", _period_eccentricity),
    "periods": ("Periods of the solved orbits", "solved orbits", _periods),
    "axes": ("Projected semi-major axes", "solved double-lined orbits", _axes),
    "masses": ("Minimum masses", "solved double-lined orbits", _masses),
    "binary-fraction": ("Binary fraction and metallicity", f"{_LEAST_IN_BIN} stars in a bin", _binary_fraction),
}


def survey_figures(stars: Points) -> dict[str, Figure]:
    """Those in which there is something to draw."""
    figures = {name: new_figure(5.4, 4.3, title) for name, (title, _, _) in FIGURES.items()}
    return {name: figure for name, figure in figures.items() if stars and FIGURES[name][2](figure.subplots(), stars)}


def draw_survey(stars: Points, folder: Path) -> dict[str, Path | None]:
    figures = survey_figures(stars)
    return {name: save(figures[name], folder / name) if name in figures else None for name in FIGURES}
