"""An orbit's folded curve with its residuals, and its posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..db.glossary import GLOSSARY
from ..models.base.arrays import FloatArray
from ..models.layout.orbits import Elements
from ..models.orbits.elements import conjunction_anomaly, velocities_at
from ..models.records.orbit import Orbit
from ..models.records.series import DRIFT, GAMMA_DIFF, Series
from .sky_plot import sky_figure
from .style import GREY, MODEL, STAR_COLOURS, legend_above, new_figure

_SYMBOLS = {
    "period": "$P$",
    "tp": "$T_p$",
    "e": "$e$",
    "omega": r"$\omega$",
    "k1": "$K_1$",
    "k2": "$K_2$",
    "gamma": r"$\gamma$",
    "jitter": "jitter",
}
# Curves of many cycles would only fill the panel.
_MOST_CYCLES, _MOST_CURVES = 25, 12
_MARKERS = "os^Dv<>PX*"


def orbit_figures(orbit: Orbit, title: str, phase: str | None = None) -> dict[str, Callable[[], Figure]]:
    """What draws each figure. An orbit that is not solved gets its velocities against time, and its draws.

    `phase` is "periastron" or "eclipse". By default it is the eclipse, if one is known.
    """
    sky = {"sky": partial(sky_figure, orbit.sky, f"{title}: the orbit on the sky")} if orbit.sky else {}
    return {**_of_velocities(orbit, title, phase), **sky}


def _of_velocities(orbit: Orbit, title: str, phase: str | None) -> dict[str, Callable[[], Figure]]:
    if orbit.series is None or not len(orbit.series.time):
        return {}
    medians = [offset.median for offset, _ in orbit.instruments.values()] or [0.0] * (orbit.series.offsets + 1)
    scales = {DRIFT: orbit.series.span, GAMMA_DIFF: 1.0}
    extras = [orbit.values[name].median * scales[name] for name in orbit.series.extras]
    offsets = orbit.series.design @ np.array([*medians[1:], *extras])
    series = replace(orbit.series, velocity=orbit.series.velocity - offsets)
    if orbit.samples is None:
        return {"orbit": lambda: _against_time(orbit, series, title)}
    samples = Elements(orbit.samples)
    shifted = replace(orbit, dropped=None if orbit.dropped is None else orbit.dropped - offsets)
    behind = None if phase == "periastron" else orbit.eclipsed_star or (1 if phase else None)
    return {
        "orbit": lambda: _folded(shifted, series, samples, title, behind),
        "corner": lambda: _corner(samples, title),
    }


def _points(axes: Axes, orbit: Orbit, series: Series, x: FloatArray, y: FloatArray, **style: Any) -> None:
    """A colour for each star, and a marker for each instrument. `y` has a column for each star."""
    for k, star in enumerate(orbit.stars.split("+")):
        for n in np.unique(series.source[np.isfinite(y[:, k])]):
            own, label = series.source == n, f"star {star}"
            if series.offsets:
                label += ", " + "".join(filter(str.isprintable, series.instruments[n][:20])).replace("$", r"\$")
            marks: dict[str, Any] = {"c": STAR_COLOURS[int(star) - 1], "mfc": "white" if n else None} | style
            axes.errorbar(
                x[own], y[own, k], series.error[own, k], fmt=_MARKERS[n % len(_MARKERS)], label=label, **marks
            )


def _against_time(orbit: Orbit, series: Series, title: str) -> Figure:
    figure = new_figure(8, 4 if orbit.draws is None else 6.5, f"{title}: {orbit.status}\n{orbit.reason}")
    axes = figure.add_subplot(1 if orbit.draws is None else 2, 1, 1)
    times = np.linspace(-0.55, 0.55, 1500) * series.span + (series.time.min() + series.time.max()) / 2
    draws = None if orbit.draws is None else Elements(orbit.draws)
    slow = [] if draws is None else [draw for draw in draws.each() if draw.period > series.span / _MOST_CYCLES]
    for k, star in enumerate(orbit.stars.split("+")):
        for draw in slow[:_MOST_CURVES]:
            axes.plot(times, velocities_at(times, draw)[:, k], c=STAR_COLOURS[int(star) - 1], lw=0.5, alpha=0.3)
    _points(axes, orbit, series, series.time, series.velocity, ms=5, mec="black", mew=0.5)
    axes.set(xlabel="BMJD", ylabel="velocity [km/s]")
    axes.ticklabel_format(useOffset=False)
    legend_above(axes)
    if draws is not None:
        axes = figure.add_subplot(2, 1, 2)
        axes.axvspan(orbit.period_low or 0, orbit.period_high or 0, color=GREY, alpha=0.15, label="middle 90%")
        axes.plot(draws.period, draws.e, ".", c=MODEL, label="orbits that fit")
        scale = "log" if np.ptp(np.log10(draws.period)) > 1 else "linear"
        axes.set(xscale=scale, xlabel="period [d]", ylabel="eccentricity", ylim=(-0.03, 1))
        legend_above(axes)
    return figure


def _folded(orbit: Orbit, series: Series, samples: Elements, title: str, behind: int | None) -> Figure:
    """Phase 0 is periastron, or else the conjunction with this star `behind`."""
    # Medians of correlated elements need not make a good curve, so the sample that fits best is drawn.
    best = min(
        samples.each(), key=lambda sample: np.nansum((series.velocity - velocities_at(series.time, sample)) ** 2)
    )
    summary = f"P = {orbit.values['period'].median:.6g} d, e = {orbit.values['e'].median:.3f}"
    summary += f", with {' and '.join(series.extras)} taken out" if series.extras else ""
    figure = new_figure(8, 5.5, f"{title}: {summary}")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    zero = conjunction_anomaly(best.e, best.omega, behind) / (2 * np.pi) if behind else 0.0
    phase = ((series.time - best.tp) / best.period - zero + 0.5) % 1 - 0.5
    # The grid is finest at periastron, where the curve changes fastest.
    grid = np.sort((np.linspace(-1, 1, 1001) ** 3 / 2 - zero + 0.5) % 1 - 0.5)
    curves = velocities_at(best.tp + (grid + zero) * best.period, best)
    for k, star in enumerate(stars := orbit.stars.split("+")):
        top.plot(grid, curves[:, k], c=STAR_COLOURS[int(star) - 1], lw=1)
    _points(top, orbit, series, phase, series.velocity, ms=4)
    _points(bottom, orbit, series, phase, series.velocity - velocities_at(series.time, best), ms=3, elinewidth=0.7)
    if orbit.dropped is not None and np.isfinite(orbit.dropped).any():
        top.plot(phase.repeat(2), orbit.dropped.ravel(), "x", c="black", label="left out")
    top.axhline(best.gamma, c=GREY, lw=0.6, ls="--")
    bottom.axhline(0, c=GREY, lw=0.6)
    top.set(ylabel="velocity [km/s]")
    legend_above(top)
    start = f"conjunction, with star {[*stars, '2'][behind - 1]} behind" if behind else "periastron"
    bottom.set(xlabel=f"phase from {start}", ylabel="residual", xlim=(-0.5, 0.5))
    return figure


def _corner(samples: Elements, title: str) -> Figure:
    """Tp and omega mean little for a round orbit, so then they are left out."""
    from corner import corner

    eccentric = np.median(samples.e) > 3 * samples.e.std()
    columns = {}
    for name, values in samples.to_dict().items():
        if np.isfinite(values).all() and np.ptp(values) > 0 and (eccentric or name not in ("tp", "omega")):
            digits = max(-int(np.floor(np.log10(values.std()))), 0)
            origin = round(float(np.median(values)), digits) if name in ("period", "tp") else 0
            unit = f" [{GLOSSARY[name].unit}]" if GLOSSARY[name].unit else ""
            columns[_SYMBOLS[name] + (f" $-$ {origin:.{digits}f}\n" if origin else "") + unit] = values - origin
    figure = new_figure(1.5 * len(columns) + 1, 1.5 * len(columns) + 1, title, None)
    figure.subplots(len(columns), len(columns))
    style = {"levels": (0.393, 0.865), "smooth": 1.0, "bins": 16, "max_n_ticks": 3, "plot_density": False}
    data = np.column_stack(list(columns.values()))
    corner(data, labels=list(columns), fig=figure, quantiles=(0.16, 0.5, 0.84), labelpad=0.2, quiet=True, **style)
    figure.subplots_adjust(left=1.25 / figure.get_figwidth(), bottom=1.3 / figure.get_figheight(), top=0.95)
    return figure
