"""Which star of a joined table is our first."""

import math
from dataclasses import replace

import numpy as np

from ..records.series import Series
from .search import find_modes
from .seen import GAIN_AT_OTHER_PERIOD

# In ln q: stars whose motions are more alike than this cannot be told apart by them.
_UNLIKE = 0.1


def with_stars_matched(series: Series, can_search: bool) -> tuple[Series, bool]:
    """And whether any table's stars were exchanged. With too few epochs for a search, their amplitudes decide."""
    exchanged = False
    for group in series.unmatched:
        other = series.with_stars_exchanged(group)
        if can_search:
            # Two tables of one star each are of the same star, unless they plainly are not.
            margin = GAIN_AT_OTHER_PERIOD * (other.double_lined - series.double_lined)
            is_better = find_modes(other)[0].score + margin < find_modes(series)[0].score
        else:
            is_theirs = np.isin(series.names, group)
            ours, theirs = _log_ratio(series.at(~is_theirs)), _log_ratio(series.at(is_theirs))
            ours = math.log(series.known.q) if math.isnan(ours) and series.known.q else ours
            is_better = ours * theirs < 0 or (theirs > 0 and math.isnan(ours))
            if not (abs(ours) > _UNLIKE and abs(theirs) > _UNLIKE):
                series, other = (replace(each, known=replace(each.known, twins=True)) for each in (series, other))
        series, exchanged = other if is_better else series, exchanged or is_better
    return replace(series, unmatched=()), exchanged


def _log_ratio(series: Series) -> float:
    """ln(K1 / K2), from the instrument that has seen a pair move most. NaN if none has."""
    both = np.isfinite(series.velocity).all(1)
    spreads = [series.velocity[both & (series.source == n)].std(0) for n in np.unique(series.source[both])]
    first, second = max(spreads, key=min, default=(0.0, 0.0))
    return math.log(first / second) if min(first, second) > 3 * np.nanmedian(series.error) else math.nan
