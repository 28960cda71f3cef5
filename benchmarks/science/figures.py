"""A measured figure with its sampling error, and the manual's tables of them."""

import re
from typing import NamedTuple

import numpy as np

# What a figure should be. A 68% interval should hold the truth that often.
HIGH, LOW, ONE_SIGMA = np.inf, -np.inf, 68.3
_ROW = re.compile(r"^\| (.*?) ?\| (.+?) \| (-?[\d.]+)\u00b1([\d.]+)", re.MULTILINE)


class Figure(NamedTuple):
    """`count` is the size of the sample. `ideal` is None for a figure that is neither good nor bad."""

    name: str
    value: float
    error: float
    count: int
    ideal: float | None
    unit: str = "%"

    def text(self):
        decimals = 1 if self.unit == "%" else 3
        return f"{self.value:.{decimals}f}\u00b1{self.error:.{decimals}f}{self.unit}" if self.count else "no stars"

    def against(self, value, error):
        """Whether it is better or worse than an earlier figure, by more than the sampling error of their difference."""
        if self.ideal is None or not self.count:
            return ""
        gain = abs(value - self.ideal) - abs(self.value - self.ideal) if np.isfinite(self.ideal) else None
        gain = np.sign(self.ideal) * (self.value - value) if gain is None else gain
        sigmas = gain / max(np.hypot(error, self.error), 1e-9)
        return "" if abs(sigmas) <= 1 else f"{'better' if gain > 0 else 'WORSE'} by {abs(sigmas):.1f} sigma"


def share(name, hits, ideal):
    """The error is binomial, with one hit and one miss added so that it is never zero."""
    count = len(hits)
    likely = (np.sum(hits) + 1) / (count + 2)
    error = np.sqrt(likely * (1 - likely) / max(count, 1))
    return Figure(name, 100 * np.sum(hits) / max(count, 1), 100 * error, count, ideal)


def statistic(name, function, values, ideal, unit=""):
    """Of the finite values, with an error from the bootstrap."""
    values, rng = np.asarray(values)[np.isfinite(values)], np.random.default_rng(0)
    if not len(values):
        return Figure(name, 0.0, 0.0, 0, ideal, unit)
    error = np.std([function(rng.choice(values, len(values))) for _ in range(200)])
    return Figure(name, float(function(values)), float(error), len(values), ideal, unit)


def covered(name, trials, column, true_column=None):
    """How often the 68% interval holds the truth."""
    return share(f"{name}: 68% intervals of `{column}` that hold", trials.pulls(column, true_column) < 1, ONE_SIGMA)


def _block(part):
    return re.compile(rf"(<!-- scorecard: {part} -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def stated_in(manual, part):
    """Each figure's value and error in the manual's table of this part."""
    block, stated, stars = _block(part).search(manual), {}, ""
    for named, figure, value, error in _ROW.findall(block[2] if block else ""):
        stars = named or stars
        stated[f"{stars}: {figure}"] = float(value), float(error)
    return stated


def with_table(manual, part, figures):
    """A figure's name is its stars, a colon, and what was measured. The stars are named on their first row alone."""
    rows, last = "", ""
    for each in figures:
        stars, _, figure = each.name.partition(": ")
        rows, last = rows + f"| {stars * (stars != last)} | {figure} | {each.text()} | {each.count} |\n", stars
    table = f"\n| Stars | Figure | Measured | Sample |\n|---|---|---|---|\n{rows}\n"
    if not _block(part).search(manual):
        manual += f"\n<!-- scorecard: {part} -->\n<!-- end -->\n"
    return _block(part).sub(lambda block: block[1] + table + block[3], manual)
