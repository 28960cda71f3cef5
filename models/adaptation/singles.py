"""Which stars a model may learn from, and what their brightness says of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..audit.zero_point import ZeroPoint
from ..base.arrays import BoolArray, FloatArray
from ..measurement.photometry import centre_of_singles
from ..records.brightness import LEAST_SINGLES, Brightness
from ..spectra.settings import MAIN

# A result's values by name, with what `pilot.measure_star` adds.
Record = dict[str, Any]
# The fewest single stars on which a network is adapted, and their least S/N.
LEAST_STARS, LEAST_SNR = 100, 70.0
# In magnitudes: with a larger scatter, a star's brightness could hide a twin.
_PRECISE_BRIGHTNESS = 0.3
# Flags that say nothing against a star's spectrum.
_HARMLESS = {"southern", "simulated", "synthetic_model", "marginal", "model_error_explains", "model_uncertain"}
# The brightness is judged afresh, on the pilot's own zero point.
_OF_BRIGHTNESS = {"underluminous", "overluminous", "unexplained_light"}
# Flags that no error of the model explains, or that leave the labels unknown.
_SPOILING = {"telluric", "commissioning", "emission", "veiled", "featureless", "weak_lines", "label_at_bound"}
_SPOILING |= {"wrong_star", "neighbour_light", "bright_neighbour", "visits_disagree", "unresolved_motion"}
_SPOILING |= {"moves_elsewhere", "wobble"}


class Light(NamedTuple):
    """What each star's brightness says. Where that is not known well enough, it says nothing."""

    is_single: BoolArray
    has_companion: BoolArray
    refutes_pair: BoolArray


def harmless_flags(network: str) -> set[str]:
    """A network that fits poorly has most to learn, but the main one has met enough stars to know better."""
    return _HARMLESS if network == MAIN else _HARMLESS | {"poor_fit", "interpolated"}


def may_be_single(star: Record) -> bool:
    """A steady, slowly rotating star with a good spectrum, of any class: the model's error can fake a companion."""
    return "lone_labels" in star and star["snr"] >= LEAST_SNR and _SPOILING.isdisjoint(star["flags"])


def is_as_bright_as_one(excess: FloatArray, scatter: FloatArray) -> BoolArray:
    """In magnitudes, or NaN. A star that is far too faint has a wrong parallax or wrong labels."""
    return (-3 * scatter < excess) & (excess < scatter) & (scatter < _PRECISE_BRIGHTNESS)


def light_of(stars: Sequence[Record]) -> Light:
    """All are of one network and telescope. The zero point is that of those whose class is `single`."""
    columns = {name: _column([star["brightness"] or {} for star in stars], name) for name in Brightness._fields}
    columns |= {"raw": _column(stars, "delta_mag"), "snr": _column(stars, "snr")}
    singles = np.isfinite(columns["raw"]) & np.array([star["class"] == "single" for star in stars], bool)
    if singles.sum() >= LEAST_SINGLES:
        zero_point = ZeroPoint.fitted({name: values[singles] for name, values in columns.items()})
        excess, scatter = columns["raw"] - zero_point.at(columns), zero_point.error(columns)
    else:
        centre = centre_of_singles(columns["raw"][singles]) if singles.any() else np.nan
        excess, scatter = columns["raw"] - centre, _column(stars, "delta_mag_err")
    is_single = is_as_bright_as_one(excess, scatter)
    return Light(is_single, excess > 2 * scatter, is_single & (excess < _column(stars, "delta_mag_fit") - 2 * scatter))


def first_singles(stars: Sequence[Record], light: Light) -> BoolArray:
    """Brightness overrules the first model, or a corner in which it calls single stars pairs could never be learnt."""
    doubts = (set(star["flags"]) - harmless_flags(star["network"]) - _OF_BRIGHTNESS for star in stars)
    by_spectrum = np.array(
        [star["class"] == "single" and not own for star, own in zip(stars, doubts, strict=True)], bool
    )
    eligible = np.array(list(map(may_be_single, stars)), bool)
    return np.asarray(eligible & (light.is_single | (by_spectrum & ~light.has_companion)))


def _column(rows: Sequence[Record], name: str) -> FloatArray:
    return np.array([row.get(name) for row in rows], float)
