"""A cool dwarf's log g, which the isochrones know better than its spectrum does."""

import math
from collections.abc import Mapping

import numpy as np

from ..fitting.engine import Engine
from ..layout.stars import Companion, Parameters, Star
from ..spectra.settings import MAIN

# The isochrones' weight at these Teff. A warmer star may have swollen with age.
TEFFS, _WEIGHTS = (5000.0, 5600.0), (0.9, 0.0)
# In dex: how well the isochrones give a K dwarf's log g.
_ISOCHRONE_ERROR = 0.04
# The main sequence is read from the companions of a dwarf of this Teff and log g, at these u.
_TOP, _MASSES = (5800.0, 4.45), np.linspace(0, 0.9, 4)


def _weight(engine: Engine, star: Star) -> float:
    return float(np.interp(star.teff, TEFFS, _WEIGHTS)) if engine.network.name == MAIN else 0.0


def main_sequence_gravity(engine: Engine, star: Star) -> float:
    """The log g of a dwarf of this star's Teff and [Fe/H]."""
    top = star.but(teff=_TOP[0], logg=_TOP[1], broadening=engine.held_vmacro)
    dwarfs = [engine.describe(Parameters.of(top, Companion(mass, top.broadening)))[1] for mass in _MASSES]
    return float(np.interp(star.teff, [each.teff for each in dwarfs], [each.logg for each in dwarfs]))


def with_best_gravity(engine: Engine, star: Star) -> Star:
    """Its log g is drawn towards that of the main sequence."""
    weight = _weight(engine, star)
    return star.but(logg=star.logg + weight * (main_sequence_gravity(engine, star) - star.logg)) if weight else star


def best_errors(engine: Engine, star: Star, errors: Mapping[str, float]) -> dict[str, float]:
    """The errors of the labels that `with_best_gravity` gives, from those of the fit."""
    weight = _weight(engine, star)
    return {**errors, "logg": math.hypot(weight * _ISOCHRONE_ERROR, (1 - weight) * errors["logg"])}
