"""An audit as a page with figures."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..models.audit.findings import BINS, Sample, calibrated_pairs
from ..models.audit.zero_point import ZeroPoint
from ..models.records.summary import html_table
from .audit_verdict import Values, findings_by_heading, opening, purity_in_words
from .site import image, page
from .style import BLUE, GREY, MODEL, ORANGE, legend_above, new_figure, save

_AXES = {"teff": "Teff [K]", "logg": "log g", "feh": "[Fe/H]", "snr": "S/N", "p_spectrum": "p_spectrum"}
_MOST_POINTS = 5000


def audit_figures(values: Values, sample: Sample, zero_point: ZeroPoint | None) -> dict[str, Figure]:
    figures = {}
    if zero_point:
        figures["brightness"] = _brightness(sample, zero_point)
        if values["purity"] is not None:
            figures["purity"] = _purities(values, sample, zero_point)
    if len(sample.moving_pairs["q_dyn"]):
        figures["mass-ratios"] = figure = new_figure(5, 4.5, "Pairs with both mass ratios")
        axes, pairs = figure.subplots(), {name: each[:_MOST_POINTS] for name, each in sample.moving_pairs.items()}
        axes.errorbar(pairs["q_dyn"], pairs["q_spec"], pairs["q_spec_err"], pairs["q_dyn_err"], ".", c=BLUE, lw=0.4)
        axes.axline((1, 1), slope=1, c=GREY)
        axes.set(xlabel="q_dyn", ylabel="q_spec", xlim=(0, 1.05), ylim=(0, 1.05))
    return figures


def _brightness(sample: Sample, zero_point: ZeroPoint) -> Figure:
    figure = new_figure(11, 6, "Single dwarfs' delta_mag. Those near 0.75 are twins")
    stars = {name: values[:_MOST_POINTS] for name, values in sample.singles.items()}
    rows = {"as fitted": stars["raw"], "calibrated": stars["raw"] - zero_point.at(stars)}
    for panels, (title, delta_mag) in zip(figure.subplots(2, 3, sharex="col", sharey=True), rows.items(), strict=True):
        for axes, label in zip(panels, ("teff", "logg", "feh"), strict=True):
            axes.plot(stars[label], delta_mag, ".", c=BLUE, ms=2, alpha=0.5)
            axes.axhline(0, c=MODEL, lw=1)
            axes.set(xlabel=_AXES[label], ylim=(-1, 1.5))
        panels[0].set(ylabel=f"{title} [mag]")
    return figure


def _purities(values: Values, sample: Sample, zero_point: ZeroPoint) -> Figure:
    figure, pairs = (
        new_figure(11, 7, "Pairs with no velocity offset"),
        calibrated_pairs(sample.steady_pairs, zero_point),
    )
    panels = figure.subplot_mosaic([["pairs", "teff", "feh"], ["pairs", "snr", "p_spectrum"]])
    axes, secure = panels["pairs"], sample.steady_pairs["secure"] == 1
    for which, colour, label in ((secure, BLUE, "secure"), (~secure, ORANGE, "not secure")):
        axes.plot(pairs.expected[which], pairs.delta_mag[which], ".", c=colour, ms=3, label=label)
    axes.axline((0, 0), slope=1, c=MODEL, label="real")
    axes.axhline(0, c=GREY, label="false")
    axes.set(xlabel="delta_mag_fit", ylabel="delta_mag", xlim=(-0.1, 1), ylim=(-0.8, 1.5))
    legend_above(axes, 2, fontsize=9)
    for name in BINS:
        bins, axes = values[f"by_{name}"], panels[name]
        purity, error, stated = np.array([[b["purity"], b["purity_err"], b["p_spectrum"]] for b in bins], float).T
        axes.errorbar(range(len(bins)), purity, error, fmt="o", c=BLUE, label="measured")
        axes.plot(stated, "_", c=MODEL, ms=14, label="p_spectrum")
        axes.set_xticks(range(len(bins)), [f"from {b['low']:g}\n({b['steady_pairs']:,})" for b in bins], fontsize=8)
        axes.set(xlabel=f"{_AXES[name]} (pairs)", ylabel="purity", ylim=(-0.05, 1.05), xlim=(-0.5, len(bins) - 0.5))
    legend_above(panels["teff"], 2, fontsize=9)
    return figure


def write_page(folder: Path, values: Values, figures: Mapping[str, Figure]) -> Path:
    body = [f"<p>{escape(opening(values))}</p>"]
    for heading, findings in findings_by_heading(values).items():
        body += [f"<h2>{heading}</h2>", *(f"<p>{escape(str(each))}</p>" for each in findings)]
    body += ["<h2>Figures</h2>"] * bool(figures) + [
        image(save(figure, folder / name), name) for name, figure in figures.items()
    ]
    rows = [
        (
            _AXES[name],
            f"from {each['low']:g}",
            purity_in_words(each),
            each["p_multiple"] and f"{each['p_multiple']:.1%}",
        )
        for name in BINS
        for each in values[f"by_{name}"]
    ]
    body += [html_table(("", "", "Purity", "Mean p_multiple"), rows)] * bool(rows)
    (path := folder / "index.html").write_text(page(f"Audit of {values['run']}", body), encoding="utf-8")
    return path
