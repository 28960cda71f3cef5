"""A plan's first stars: what each is predicted to do, and when to observe it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..models.base.arrays import FloatArray
from ..models.orbits.elements import velocities_at
from ..models.records.posterior import Observation, Posterior
from .style import GREEN, MODEL, RIVAL, STAR_COLOURS, legend_above, new_figure

_MOST_STARS, _CURVES, _POINTS = 6, 64, 1500
# Curves of more cycles would only fill the panel.
_MOST_CYCLES = 25
_COLOURS = {"period": MODEL, "quadrature": GREEN}


def _dates(mjd: FloatArray) -> np.ndarray[tuple[int], np.dtype[np.datetime64]]:
    return np.datetime64("1858-11-17") + np.round(mjd * 1440).astype("timedelta64[m]")  # type: ignore[no-any-return]


def plan_figure(plans: Sequence[tuple[Posterior, Sequence[Observation]]], start: float, end: float) -> Figure:
    """From the MJD `start` to `end`. A solved orbit's panel ends soon after its last row."""
    plans = plans[:_MOST_STARS]
    figure = new_figure(9, 0.6 + 2.3 * len(plans), "The first star's predicted velocity, and when to observe it")
    for axes, (star, rows) in zip(figure.subplots(len(plans), squeeze=False)[:, 0], plans, strict=True):
        last = min(end, max(row.bmjd for row in rows) + np.median(star.orbits.period)) if star.is_solved else end
        times, orbits = np.linspace(start, last, _POINTS), star.orbits.select(slice(_CURVES))
        orbits = orbits.copy()
        orbits.gamma = np.nan_to_num(orbits.gamma)
        curves = np.array([velocities_at(times, orbit)[:, 0] for orbit in orbits.each()])
        curves += (star.drift or 0.0) * (times - (star.drift_epoch or 0.0))
        colour = STAR_COLOURS[int(star.stars[0]) - 1]
        axes.fill_between(
            _dates(times), *np.percentile(curves, [5, 95], axis=0), color=colour, alpha=0.25, lw=0, label="middle 90%"
        )
        slow = curves[(orbits.period > (last - start) / _MOST_CYCLES) | star.is_solved][:8]
        axes.plot(_dates(times), slow.T, c=colour, lw=0.5, alpha=0.5)
        for purpose in dict.fromkeys(row.purpose for row in rows):
            when = _dates(np.array([row.bmjd for row in rows if row.purpose == purpose]))
            style = {"colors": _COLOURS.get(purpose, RIVAL), "ls": ":" if "star 2" in purpose else "--", "lw": 1}
            label = "best nights" if purpose == "period" else purpose
            axes.vlines(when, 0, 1, transform=axes.get_xaxis_transform(), label=label, **style)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator := AutoDateLocator()))  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.set_ylabel("".join(filter(str.isprintable, star.apogee_id)) + "\nvelocity [km/s]", parse_math=False)
        legend_above(axes, 4)
    return figure
