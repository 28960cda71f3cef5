"""An orbit's folded curve with its residuals, and its posterior."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..db.glossary import GLOSSARY
from ..models.arrays import FloatArray
from ..models.orbits.elements import velocities_at
from ..models.orbits.result import ELEMENTS, Orbit
from ..models.orbits.series import Series
from .style import BLUE, GREY, STAR_COLOURS, new_figure, save


def draw_orbit(orbit: Orbit, title: str, stem: Path) -> list[Path]:
    """An orbit that is not solved gets only its velocities against time."""
    if orbit.series is None or not len(orbit.series.time):
        return []
    if orbit.samples is None:
        return [save(_against_time(orbit, orbit.series, title), stem, "-orbit")]
    return [
        save(_folded(orbit, orbit.series, orbit.samples, title), stem, "-orbit"),
        save(_corner(orbit.samples, title), stem, "-corner"),
    ]


def _against_time(orbit: Orbit, series: Series, title: str) -> Figure:
    figure = new_figure(8, 4, f"{title}: {orbit.status}\n{orbit.reason}")
    axes = figure.subplots()
    for k, star in enumerate(orbit.stars.split("+")):
        colour = STAR_COLOURS[int(star) - 1]
        axes.errorbar(
            series.time,
            series.velocity[:, k],
            series.error[:, k],
            fmt="o",
            ms=4,
            c=colour,
            label=f"star {star}",
        )
    axes.set(xlabel="BMJD", ylabel="velocity [km/s]")
    axes.legend()
    return figure


def _folded(orbit: Orbit, series: Series, samples: FloatArray, title: str) -> Figure:
    # Medians of correlated elements need not make a good curve, so the sample that fits best is drawn.
    misses = [np.nansum((series.velocity - velocities_at(series.time, sample)) ** 2) for sample in samples]
    best = samples[np.argmin(misses)]
    summary = f"P = {orbit.values['period'].median:.6g} d, e = {orbit.values['e'].median:.3f}"
    figure = new_figure(8, 5.5, f"{title}: {summary}")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    phase, grid = ((series.time - best[1]) / best[0] + 0.5) % 1 - 0.5, np.linspace(-1, 1, 1001) ** 3 / 2
    curves, residuals = (
        velocities_at(best[1] + grid * best[0], best),
        series.velocity - velocities_at(series.time, best),
    )
    for k, star in enumerate(orbit.stars.split("+")):
        colour = STAR_COLOURS[int(star) - 1]
        top.plot(grid, curves[:, k], c=colour, lw=1)
        top.errorbar(phase, series.velocity[:, k], series.error[:, k], fmt="o", ms=4, c=colour, label=f"star {star}")
        bottom.errorbar(phase, residuals[:, k], series.error[:, k], fmt="o", ms=3, c=colour, elinewidth=0.7)
    if orbit.dropped is not None and np.isfinite(orbit.dropped).any():
        top.plot(phase.repeat(2), orbit.dropped.ravel(), "x", c="black", label="left out")
    top.axhline(best[6], c=GREY, lw=0.6, ls="--")
    bottom.axhline(0, c=GREY, lw=0.6)
    top.set(ylabel="velocity [km/s]")
    top.legend()
    bottom.set(xlabel="phase from periastron", ylabel="residual", xlim=(-0.5, 0.5))
    return figure


def _corner(samples: FloatArray, title: str) -> Figure:
    columns = {}
    for name, values in zip(ELEMENTS, samples.T, strict=True):
        if np.isfinite(values).all():
            unit = f" [{GLOSSARY[name].unit}]" if GLOSSARY[name].unit else ""
            digits = max(-int(np.log10(values.std())), 0)
            origin = round(float(np.median(values)), digits) if name in ("period", "tp") else 0
            columns[f"{name}{unit}" + (f"\n- {origin:.{digits}f}" if origin else "")] = values - origin
    figure = new_figure(11, 11, title)
    figure.set_layout_engine("none")
    grid = figure.add_gridspec(
        len(columns), len(columns), left=0.11, bottom=0.11, right=0.99, top=0.95, wspace=0.06, hspace=0.06
    )
    for row, (y_name, y) in enumerate(columns.items()):
        for place, (x_name, x) in enumerate(list(columns.items())[: row + 1]):
            axes = figure.add_subplot(grid[row, place])
            if place == row:
                axes.hist(x, 20, color=BLUE)
            else:
                axes.plot(x, y, ".", ms=2, alpha=0.4, c=BLUE)
            at_left, at_foot = place == 0 < row, row == len(columns) - 1
            axes.set(xlabel=x_name if at_foot else "", ylabel=y_name if at_left else "")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(3, prune="both"))
                axis.set_major_formatter("{x:g}")
            axes.tick_params(labelsize=7, labelleft=at_left, left=place < row, labelbottom=at_foot)
            axes.tick_params("x", rotation=45)
    return figure
