"""An audit in words, and as a page with figures."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..models.audit.errors import COMPARED
from ..models.audit.findings import BINS, Sample, calibrated_pairs
from ..models.audit.zero_point import ZeroPoint
from ..models.records.summary import html_table
from .names import stars_in_words
from .site import page
from .style import BLUE, GREY, MODEL, ORANGE, legend_above, new_figure, save

Values = Mapping[str, Any]
_AXES = {"teff": "Teff [K]", "logg": "log g", "feh": "[Fe/H]", "snr": "S/N", "p_spectrum": "p_spectrum"}
_MOST_POINTS = 5000


def _purity(group: Values) -> str:
    if group["purity"] is None:
        return f"{group['steady_pairs']:,} pairs, too few to tell"
    return f"{group['purity']:.1%} \u00b1 {group['purity_err']:.1%} of {group['steady_pairs']:,}"


def _errors(test: Values) -> str:
    return f"{test['ratio']:.2f} times the stated errors, for {test['stars']:,} stars"


def verdict(values: Values) -> Iterator[str]:
    """A sentence for each thing that was measured, or could not be."""
    yield f"The run {values['run']} has {stars_in_words(values['stars'], values['simulated_stars'])}."
    if values["purity"] is not None:
        yield (
            f"Of the pairs with no velocity offset, {_purity(values)} are real; their mean p_spectrum is "
            f"{values['p_spectrum']:.1%}, and p_multiple {values['p_multiple']:.1%}."
        )
        secure, corner = _purity(values["secure"]), _purity(values["uncertain_corner"])
        yield f"Of the secure ones: {secure}. In the uncertain corner: {corner}."
    if (halves := values["halves"])["same_class"] is not None:
        within = ", ".join(
            f"{name} {halves[name]['within']:.0%}" for name in COMPARED if halves[name]["within"] is not None
        )
        yield (
            f"Halves of the visits see as many stars for {halves['same_class']:.0%} of {halves['stars']:,} targets. "
            f"They agree within one error for: {within or 'too few to tell'}."
        )
    if values["label_errors"]["ratio"] is not None:
        yield f"By their brightness, the labels scatter by {_errors(values['label_errors'])}."
    if values["cool_gravities"]["ratio"] is not None:
        yield f"Against the isochrones, K dwarfs' log g scatters by {_errors(values['cool_gravities'])}."
    if values["mass_ratios"]["ratio"] is not None:
        yield f"Against q_dyn, q_spec scatters by {_errors(values['mass_ratios'])}."
    if values["velocity_floor"] is not None:
        yield (
            f"Steady stars' velocities scatter by {values['velocity_floor']:.2f} km/s beyond their errors; "
            f"the model allows {values['stated_velocity_floor']:.2f}."
        )
    if known := values["known"]:
        yield (
            f"Of {known['stars']:,} known binaries in the run, {known['found']:,} were found, {known['secure']:,} of "
            f"them securely, and {known['unclassified']:,} are unclassified."
        )
    if failed := ", ".join(values["errors_too_small"]):
        yield f"The errors are too small: {failed}. --calibrate writes a model that widens them."
    yield from (f"Not measured. {text}" for text in values["not_measured"])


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
    body = [f"<p>{escape(sentence)}</p>" for sentence in verdict(values)]
    body += [f'<img src="{save(figure, folder / name).name}" alt="{name}">' for name, figure in figures.items()]
    rows = [
        (_AXES[name], f"from {each['low']:g}", _purity(each), each["p_multiple"] and f"{each['p_multiple']:.1%}")
        for name in BINS
        for each in values[f"by_{name}"]
    ]
    body += [html_table(("", "", "Purity", "Mean p_multiple"), rows)] * bool(rows)
    (path := folder / "index.html").write_text(page(f"Audit of {values['run']}", body), encoding="utf-8")
    return path
