"""Whether a second star is a companion, or an unrelated star that falls in the same fibre."""

import math

import erfa
import numpy as np

from ..orbits.elements import DAY, GM_SUN
from ..records.results import Result
from ..records.target import Facts

# The share of stars that show a true companion, as in the paper.
_SEEN = 0.15
# In km/s: the spread of the difference between two unrelated stars' velocities.
_FIELD_SPREAD = 50.0
# A star shows if it is no more than this many magnitudes fainter. Counts rise by this many dex a magnitude.
_CONTRAST, _COUNT_SLOPE, _USUAL_J = 2.5, 0.35, 11.5
# In km/s: a change of offset that goes unnoticed.
_STEADY = 1.0
# A steady pair is unbound if it is this many km/s apart, and a bound one has under this chance of being so steady.
_UNBOUND_OFFSET, _UNBOUND_ODDS = 10.0, 0.02
# Stars to this J within a fibre, towards a Galactic pole; and the sine of latitude at which the disc's counts level.
_COUNTED_J, _AT_POLE, _DISC_THICKNESS = 14, 5e-5, 0.1
# How much the bulge adds at its centre, and its half-widths in degrees.
_BULGE, _BULGE_LONGITUDE, _BULGE_LATITUDE = 7.3, 45, 15
# The halo's stars, as a floor under the field's Gaussian of offsets.
_HALO = 0.01
# In km/s: the usual offset of a wide pair, and that from a centre of mass which one visit gives.
_WIDE_OFFSET, _ONE_VISIT_OFFSET = 3.0, 15.0
# In solar masses: a usual pair. And each further visit is this much of an independent chance to see it move.
_PAIR_MASS, _INDEPENDENCE = 1.6, 0.6


def neighbours_in_fibre(ra: float, dec: float) -> float:
    """Stars to J = 14 within a fibre: a disc and a bulge, through the paper's three lines of sight."""
    longitude, latitude = np.degrees(erfa.icrs2g(math.radians(ra), math.radians(dec)))
    from_centre = (longitude + 180) % 360 - 180
    bulge = _BULGE * math.exp(-((from_centre / _BULGE_LONGITUDE) ** 2) - (latitude / _BULGE_LATITUDE) ** 2)
    return _AT_POLE * (1 + bulge) / (abs(math.sin(math.radians(latitude))) + _DISC_THICKNESS)


def chance_of_alignment(result: Result, facts: Facts) -> tuple[float | None, bool]:
    """p_chance, and whether the pair stands too still for its offset."""
    if result.star_class in ("single", "sb1"):
        return None, False
    offset, usual, stillness = _offset_of(result)
    unbound = result.star_class == "sb2" and offset > _UNBOUND_OFFSET and stillness < _UNBOUND_ODDS
    if facts.ra is None or facts.dec is None:
        return None, unbound
    if math.isnan(offset):
        return 0.0, False
    brighter = 10 ** (_COUNT_SLOPE * ((facts.j_mag or _USUAL_J) - _COUNTED_J))
    brightness = brighter * (10 ** (_COUNT_SLOPE * _CONTRAST) - 1)
    field = math.exp(-0.5 * (offset / _FIELD_SPREAD) ** 2) + _HALO
    unrelated = neighbours_in_fibre(facts.ra, facts.dec) * brightness * field / (_FIELD_SPREAD * math.sqrt(math.pi / 2))
    # The offsets of bound pairs, under the paper's periods, fall about as Cauchy's distribution does.
    bound = _SEEN * stillness * 2 / (math.pi * usual * (1 + (offset / usual) ** 2))
    return unrelated / (unrelated + bound), unbound


def _offset_of(result: Result) -> tuple[float, float, float]:
    """The offset that needs explaining, its usual size, and the chance that a bound pair would keep it so steady.

    The offset is NaN for two stars that move about each other.
    """
    times = [visit.bmjd for visit in result.visits if visit.bmjd is not None]
    if result.v1 is not None and result.v2 is not None:
        offset = abs(result.v1 - result.v2)
        drift = offset**4 * (np.ptp(times) if times else 0.0) * DAY / (_PAIR_MASS * GM_SUN)
        change = max(min(drift, 2 * offset), 1e-9)
        chances = _INDEPENDENCE * max(len(times) - 1, 0)
        return offset, _WIDE_OFFSET, float(min(_STEADY / change, 1.0) ** chances)
    if result.star_class == "sb2" or not result.visits:
        return math.nan, 0.0, 1.0
    velocities = np.array([[v for v in (visit.v1, visit.v2, visit.v3) if v is not None] for visit in result.visits])
    steadiest = np.ptp(velocities, axis=0).argmin()
    others = np.delete(velocities, steadiest, axis=1).mean(1)
    # Few visits give the moving stars' centre of mass only roughly.
    usual = math.hypot(_WIDE_OFFSET, others.std() / len(others) ** 0.5) if len(others) > 1 else _ONE_VISIT_OFFSET
    return abs(float(velocities[:, steadiest].mean() - others.mean())), usual, 1.0
