"""What kind of star the primary is, and what follows from that."""

import math

from ..fitting.engine import Engine
from ..fitting.optimiser import Fit
from ..layout.stars import GIANT_LOGG, SUBGIANT_LOGG, Star
from ..orbits.elements import DAY, GM_SUN, SOLAR_RADIUS
from ..spectra.bundle import SOLAR_LOGG
from .ranges import AT_LIMIT, positions

# A dwarf is cool below this Teff.
COOL_TEFF = 4200.0
# The most, in the log, by which a companion with its own light can outshine a dwarf of its Teff and be one.
BRIGHTEST_DWARF = 1.0
# The mass of a field giant from asteroseismology (Pinsonneault et al. 2018), and its scatter in the log. The labels
# say less: 80 K in Teff changes the isochrone's mass by a factor of 1.7.
_GIANT_MASS, _GIANT_SPREAD = 1.3, 0.3
# The share of its v sin i by which spots move a rotating star's lines.
_OF_ROTATION = 0.02
# The relation for an evolved star's jitter gives the median, and stars scatter about it by this factor.
_JITTER_MARGIN = 2.0
# The log g that is assumed for a giant which is too cool or too large for the network.
_M_GIANT_LOGG = 0.8
# In km/s: the scatter that is allowed any star beyond the networks. Halo giants and active M dwarfs have about this.
_UNKNOWN_STAR = 0.5


def star_type(engine: Engine, primary: Star) -> str:
    """One of STAR_TYPES. The log g of a star on the network of cool dwarfs says too little to count."""
    if primary.logg < SUBGIANT_LOGG and not engine.is_cool:
        return "giant" if primary.logg < GIANT_LOGG else "subgiant"
    return "cool_dwarf" if primary.teff < COOL_TEFF else "dwarf"


def is_giant(fit: Fit) -> bool:
    return star_type(fit.engine, fit.system.primary) == "giant"


def mass_of(engine: Engine, primary: Star) -> tuple[float, float]:
    """In solar masses, and its error in the log."""
    if star_type(engine, primary) == "giant":
        return _GIANT_MASS, _GIANT_SPREAD
    return engine.mass(primary), engine.calibration.mass_error


def velocity_jitter(primary: Star) -> float:
    """In km/s: how much an evolved star's surface moves (Hekker et al. 2008, in the form of Troup et al. 2016)."""
    return float(2 * 0.015 ** (primary.logg / 3))


def may_pulsate(fit: Fit) -> bool:
    """Of a star beyond the networks: whether it may be a cool giant, which runs into these limits."""
    return not fit.engine.is_cool and min(positions(fit)[label] for label in ("teff", "logg")) <= AT_LIMIT


def surface_jitter(fit: Fit, in_range: bool = True) -> float:
    """In km/s: how much the primary's surface moves."""
    if not in_range and may_pulsate(fit):
        return velocity_jitter(fit.system.primary.but(logg=_M_GIANT_LOGG))
    return velocity_jitter(fit.system.primary) if fit.engine.own_light else 0.0


def velocity_floor(fit: Fit, in_range: bool = True) -> float:
    """In km/s: how far a steady primary's true velocities would scatter."""
    of_spots = _OF_ROTATION * fit.system.parameters.vsini[0]
    instrument = fit.engine.calibration.velocity_floor
    return math.hypot(
        instrument if in_range else _UNKNOWN_STAR, _JITTER_MARGIN * surface_jitter(fit, in_range), of_spots
    )


def grazing_period(engine: Engine, primary: Star) -> float:
    """In days: that of an orbit at the star's surface."""
    mass, _ = mass_of(engine, primary)
    radius = max(engine.radius(primary), 0.0) if engine.is_cool else math.sqrt(mass / 10 ** (primary.logg - SOLAR_LOGG))
    return 2 * math.pi * math.sqrt((radius * SOLAR_RADIUS) ** 3 / (GM_SUN * mass)) / DAY
