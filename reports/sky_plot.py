"""The photocentre's orbit on the sky, and the residuals along the scan."""

import numpy as np
from matplotlib.figure import Figure

from ..models.records.astrometry import SkyPath
from .style import BLUE, GREY, MODEL, legend_above, new_figure


def sky_figure(sky: SkyPath, title: str) -> Figure:
    """A transit measures one direction, so it is drawn at the model's place plus its residual, with a bar along it."""
    figure = new_figure(10 if sky.transits else 5.5, 5.2, title)
    axes = figure.add_subplot(1, 2 if sky.transits else 1, 1)
    best, *others = sky.curves
    axes.plot(np.imag(others).T, np.real(others).T, c=GREY, lw=0.4, alpha=0.4)
    axes.plot(best.imag, best.real, c=MODEL, lw=1.2, label="photocentre")
    axes.plot(best[0].imag, best[0].real, "s", c=MODEL, ms=5, label="periastron")
    axes.plot(0, 0, "+", c="black", label="centre of mass")
    axes.set(xlabel="east [mas]", ylabel="north [mas]")
    axes.set_aspect("equal", "datalim")
    axes.invert_xaxis()
    if sky.transits and sky.places is not None and sky.residuals is not None:
        along, errors = np.exp(1j * sky.transits.scan_angles), sky.transits.position_errs
        bars = sky.places + (sky.residuals + np.outer([-1, 0, 1], errors)) * along
        axes.plot(bars.imag, bars.real, c=BLUE, lw=0.6)
        axes.plot(bars[1].imag, bars[1].real, ".", c=BLUE, ms=4, label="transits")
        beside = figure.add_subplot(1, 2, 2)
        beside.errorbar(sky.transits.bmjds, sky.residuals, errors, fmt="o", ms=3, c=BLUE, elinewidth=0.7)
        beside.axhline(0, c=GREY, lw=0.6)
        beside.set(xlabel="BMJD", ylabel="residual along the scan [mas]")
    legend_above(axes, 2)
    return figure
