"""One target: its data against the rival models, its visits, its velocities and its orbit."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from ..models.base.arrays import FloatArray
from ..models.base.grid import LIGHT_SPEED, grid_wavelength
from ..models.classification.faint_companion import Track
from ..models.classification.hypotheses import FAINT_PAIR
from ..models.fitting.engine import Engine
from ..models.fitting.observations import Observations
from ..models.fitting.optimiser import Fit, evaluate
from ..models.measurement.analysis import Analysis
from ..models.measurement.findings import next_simpler
from ..models.records.comparison import in_words
from ..models.records.results import Result
from ..models.records.visit import UNKNOWN_ERROR
from .names import file_name
from .orbit_plots import orbit_figures
from .style import GREY, MODEL, RIVAL, STAR_COLOURS, legend_above, new_figure, save_all

_ZOOM, _WINDOW = 220, 130
_MOST_VISITS = 16
# In angstroms.
Window = tuple[float, float] | None


def target_figures(
    analysis: Analysis, window: Window = None, phase: str | None = None
) -> dict[str, Callable[[], Figure]]:
    """What draws each figure. The spectrum and the visits show `window`, or else their most telling stretch."""
    result, engine, at_visits = analysis.result, analysis.fit.engine, analysis.at_visits
    kind = "" if result.star_type in (None, "dwarf", "other") else f"{result.star_type}, "
    flags = f" ({', '.join(result.flags)})" if result.flags else ""
    title = (
        f"{result.apogee_id}: {kind}fitted as {result.star_class}, {'secure' if result.secure else 'not secure'}{flags}"
    )
    figures = {
        "evidence": partial(_evidence_windows, analysis, engine, title),
        "spectrum": partial(spectrum_figure, analysis, engine, title, window),
    }
    if at_visits and len(at_visits.spectra) > 1:
        figures["visits"] = partial(_stacked_visits, at_visits, title, window)
    if sum(visit.v2 is not None for visit in result.visits) > 1 and result.fitted_to == "visits":
        figures["velocities"] = partial(_velocity_pairs, result, title)
    if (decision := analysis.classified.decision).chosen.model is FAINT_PAIR:
        # No one stretch of a spectrum shows so faint a star.
        figures["evidence"] = partial(_sum_along_track, decision.fits.track(decision.chosen), title)
    return {**figures, **(orbit_figures(result.orbit, result.apogee_id, phase) if result.orbit else {})}


def draw_target(
    analysis: Analysis, folder: Path, layout: str = "png", window: Window = None, phase: str | None = None
) -> list[Path]:
    return save_all(target_figures(analysis, window, phase), folder / file_name(analysis.result.apogee_id), layout)


def _rivals(analysis: Analysis) -> tuple[list[str], list[FloatArray], FloatArray]:
    """The nearest rival and the reported fit: their legends, their spectra, and how much they differ at each pixel."""
    fits, chosen = analysis.classified.decision.fits, analysis.classified.decision.chosen
    rival = next_simpler(chosen) or (chosen.free if chosen.model.on_visits else chosen.with_stars(2))
    # The reported fit gets the waves that its rival has.
    reported = evaluate(analysis.fit.engine, fits[rival].spectra, analysis.fit.system)
    legends = [f"{in_words(each.model.name)}, $\\chi^2$ = {fits[each].chi2:,.0f}" for each in (rival, chosen)]
    models = [fits[rival].model, reported.model]
    return legends, models, (models[0] - models[1]) ** 2 * analysis.fit.spectra.weight


def _evidence_windows(analysis: Analysis, engine: Engine, title: str) -> Figure:
    """On each chip, the stretch of the visit in which the two models differ most, with their residuals."""
    spectra, (names, models, difference) = analysis.fit.spectra, _rivals(analysis)
    figure, chips = new_figure(7.5, 8.5, title, None), engine.continuum.chips
    rows = figure.add_gridspec(len(chips), left=0.11, right=0.98, bottom=0.06, top=0.88, hspace=0.22)
    for row, chip in enumerate(chips):
        panels = rows[row].subgridspec(2, 1, height_ratios=(2.2, 1), hspace=0)
        axes = figure.add_subplot(panels[0])
        residuals = figure.add_subplot(panels[1], sharex=axes)
        axes.tick_params(labelbottom=False)
        n, interest = int(difference[:, chip].sum(1).argmax()), np.full(difference.shape[1], -1.0)
        interest[chip] = difference[n, chip]
        zoom = _zoom(engine, interest, _WINDOW)
        _draw_models(axes, residuals, analysis, names, models, n, zoom)
        axes.set(ylabel=f"flux, visit {n + 1}" if len(spectra) > 1 else "flux")
    legend_above(figure.axes[0], fontsize=8)
    figure.align_ylabels()
    figure.axes[-1].set(xlabel="vacuum wavelength [\u00c5]")
    return figure


def _sum_along_track(track: Track, title: str) -> Figure:
    figure = new_figure(7.5, 4.5, title)
    axes = figure.subplots()
    axes.plot(*track.profile, c="black", lw=1, label="match to a cool dwarf's lines, summed over the visits")
    axes.axhline(track.threshold**0.5, c=MODEL, lw=1, ls="--", label="threshold")
    axes.set(xlabel="velocity from the companion's track [km/s]", ylabel="signal-to-noise ratio")
    legend_above(axes)
    return figure


def _draw_models(
    axes: Axes, residuals: Axes, analysis: Analysis, names: list[str], models: list[FloatArray], n: int, zoom: slice
) -> None:
    """A stretch of spectrum `n` with both models, and below it what each leaves."""
    spectra = analysis.fit.spectra
    wavelength, data = _wavelength(analysis.fit.engine, spectra, n)[zoom], _data(spectra, n)[zoom]
    axes.plot(wavelength, data, c="black", lw=1.5, label="data")
    for name, model, colour in zip(names, models, (RIVAL, MODEL), strict=True):
        axes.plot(wavelength, model[n, zoom], c=colour, lw=1.1, label=name)
        residuals.plot(wavelength, (data - model[n, zoom]) * spectra.inverse_error[n, zoom], c=colour, lw=0.8)
    residuals.axhline(0, c=GREY, lw=0.6)
    residuals.set(ylabel=r"resid. / $\sigma$", xlim=wavelength[[0, -1]])


def _wavelength(engine: Engine, spectra: Observations, n: int) -> FloatArray:
    """Barycentric."""
    return np.asarray(grid_wavelength()[engine.continuum.grid_index] * (1 + spectra.frames[n] / LIGHT_SPEED))


def _zoom(engine: Engine, interest: FloatArray, width: int = _ZOOM) -> slice:
    """The stretch of one chip with the most `interest`."""
    smooth = uniform_filter1d(interest.astype(np.float64), width)
    for chip in engine.continuum.chips:
        smooth[chip][: width // 2] = smooth[chip][-width // 2 :] = -np.inf
    return slice(smooth.argmax() - width // 2, smooth.argmax() + width // 2)


def _within(wavelength: FloatArray, window: tuple[float, float]) -> slice:
    start, stop = np.searchsorted(wavelength, window).tolist()
    return slice(min(start, len(wavelength) - 2), max(stop, start + 2) if stop < len(wavelength) else stop)


def _data(spectra: Observations, n: int) -> FloatArray:
    return np.where(spectra.inverse_error[n] > 0, spectra.flux[n], np.nan)


def spectrum_figure(analysis: Analysis, engine: Engine, title: str, window: Window = None) -> Figure:
    """The spectrum and the stretch of it in which the chosen model and its nearest rival differ most."""
    spectra, (names, models, difference) = analysis.fit.spectra, _rivals(analysis)
    n = int(difference.sum(1).argmax())
    zoom, wavelength, data = (
        _within(_wavelength(engine, spectra, n), window) if window else _zoom(engine, difference[n]),
        _wavelength(engine, spectra, n),
        _data(spectra, n),
    )

    figure = new_figure(11, 8, title)
    whole, close, residual, parts = figure.subplots(4, height_ratios=(1.2, 2.4, 1, 1.6))
    whole.plot(wavelength, data, c="black", lw=0.3)
    whole.axvspan(wavelength[zoom.start], wavelength[zoom.stop - 1], color=GREY, alpha=0.2)
    whole.set_title(f"visit {n + 1} of {len(spectra)}" if len(spectra) > 1 else "combined spectrum", size=10)
    _draw_models(close, residual, analysis, names, models, n, zoom)
    _draw_components(parts, analysis.fit, n, zoom)
    legend_above(close)
    for axes, label in zip(
        figure.axes, ("flux", "normalised flux", r"resid. / $\sigma$", "share of flux"), strict=True
    ):
        axes.set(ylabel=label, **({} if axes is whole else {"xlim": wavelength[zoom][[0, -1]]}))
    parts.set(xlabel="vacuum wavelength [\u00c5]")
    return figure


def _draw_components(axes: Axes, fit: Fit, n: int, zoom: slice) -> None:
    engine, spectra, system, total = fit.engine, fit.spectra, fit.system, fit.model[n]
    fluxes = engine.shifted_stars(system.parameters, system.velocities[n] - spectra.frames[n])
    stars = engine.describe(system.parameters)
    for k, share in enumerate(fluxes / fluxes.sum(0) * total):
        label = f"star {k + 1}: {stars[k].teff:.0f} K, {system.velocities[n, k]:+.1f} km/s"
        axes.plot(_wavelength(engine, spectra, n)[zoom], share[zoom], c=STAR_COLOURS[k], lw=1, label=label)
    legend_above(axes)


def _stacked_visits(fit: Fit, title: str, window: Window) -> Figure:
    engine, spectra, model = fit.engine, fit.spectra, fit.model
    zoom = _zoom(engine, ((1 - model) ** 2 * (spectra.inverse_error > 0)).sum(0))
    zoom = _within(_wavelength(engine, spectra, 0), window) if window else zoom
    shown = np.unique(np.linspace(0, len(model) - 1, _MOST_VISITS).round().astype(int))
    figure = new_figure(9, 2 + 0.6 * len(shown), title)
    axes, step = figure.subplots(), 0.9 * float(np.ptp(model[:, zoom])) + 0.02
    for place, n in enumerate(shown):
        wavelength, bmjd = _wavelength(engine, spectra, n)[zoom], spectra.members[n].spectrum.bmjd
        axes.plot(wavelength, _data(spectra, n)[zoom] - place * step, c="black", lw=0.8)
        axes.plot(wavelength, model[n, zoom] - place * step, c=MODEL, lw=0.9)
        text = f"visit {n + 1}" if bmjd is None else f"{bmjd:.2f}"
        axes.annotate(text, (1.01, 1 - place * step), xycoords=("axes fraction", "data"), size=8, va="center")
    axes.set(xlabel="barycentric vacuum wavelength [\u00c5]", ylabel="normalised flux, offset", yticks=[])
    axes.set_title(f"{len(shown)} of {len(model)} visits (black) and the model (red), with BMJD", size=10)
    return figure


def _velocity_pairs(result: Result, title: str) -> Figure:
    def column(name: str) -> Any:
        return np.array([getattr(visit, name) for visit in result.visits], float)

    figure = new_figure(6.5, 5.5, title)
    axes = figure.subplots()
    legends = {2: "visits"} if result.visits[0].v3 is None else {2: "star 2", 3: "star 3"}
    for k, label in legends.items():
        seen = np.maximum(column("v1_err"), column(f"v{k}_err")) < UNKNOWN_ERROR
        errors = {"yerr": column(f"v{k}_err")[seen], "xerr": column("v1_err")[seen]}
        axes.errorbar(
            column("v1")[seen], column(f"v{k}")[seen], fmt="o", ms=4, c=STAR_COLOURS[k - 1], label=label, **errors
        )
    if result.q_dyn and result.gamma is not None:
        label = f"$q_\\mathrm{{dyn}}$ = {result.q_dyn:.3f}, $\\gamma$ = {result.gamma:.2f} km/s"
        ends = np.sort(column("v1"))[[0, -1]]
        axes.plot(ends, result.gamma + (result.gamma - ends) / result.q_dyn, c=GREY, lw=1, label=label)
    axes.set(xlabel="velocity of star 1 [km/s]", ylabel=f"velocity of star {' or '.join(map(str, legends))} [km/s]")
    legend_above(axes)
    return figure
