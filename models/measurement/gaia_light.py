"""What the spectra say of a system's masses, and of its light in Gaia's G band."""

import math

import numpy as np

from ..astrometry.companion import Dwarfs, Stars
from ..base.arrays import FloatArray
from ..classification.star_types import mass_of
from ..fitting.engine import Engine
from ..layout.stars import Companion, Parameters, Star
from ..records.orbit import GUESS, ISOCHRONES
from ..records.results import Result
from ..records.series import Measured

# G - H on a solar MIST isochrone (Choi et al. 2016). It is extrapolated under 3150 K and above 6200 K.
_TEFFS = (2800, 3150, 3300, 3500, 3700, 3900, 4200, 4600, 5000, 5400, 5800, 6200, 8000)
_COLOURS = (4.3, 3.69, 3.43, 3.18, 2.96, 2.80, 2.56, 2.18, 1.83, 1.55, 1.31, 1.10, 0.3)
# In the log of the light ratio: the error of those colours, and the whole error if the spectra give no mass ratio.
_COLOUR_ERROR, _ROUGH = 0.08, 0.3
# Rough mass ratios with their light ratios in G and H, for planets, brown dwarfs and the lightest stars.
_LIGHTEST = np.array([[1e-3, 1e-7, 1e-7], [0.05, 3e-7, 1e-5], [0.08, 1e-5, 5e-4]])
_MASSES = 17


def light_in_g(in_h: FloatArray | float, teff1: float, teff2: FloatArray | float) -> FloatArray:
    """The second star's light over the first's, from the same in H."""
    first, second = (np.interp(teff, _TEFFS, _COLOURS) for teff in (teff1, teff2))
    return np.asarray(in_h * 10 ** (-0.4 * (second - first)))


def dwarfs_beside(engine: Engine, primary: Star) -> Dwarfs:
    pairs = [
        Parameters.of(primary, Companion(u, engine.held_vmacro)) for u in np.linspace(engine.floor.mass, 1, _MASSES)
    ]
    q, in_h, teffs = np.array(
        [(engine.mass_ratios(p)[-1], engine.light_ratio(p), engine.describe(p)[1].teff) for p in pairs]
    ).T
    table = np.column_stack([q, light_in_g(in_h, primary.teff, teffs), in_h])
    table = np.vstack([_LIGHTEST[(table[0] > _LIGHTEST).all(1)], table])
    return Dwarfs(*np.maximum.accumulate(table).T)


def stars_of(engine: Engine, result: Result, primary: Star) -> Stars | None:
    """None for a triple."""
    if result.star_class in ("sb3", "sb2_hidden_third"):
        return None
    if result.mass1 and result.mass1_err:
        mass, basis = Measured(result.mass1, result.mass1_err / result.mass1), ISOCHRONES
    else:
        mass, basis = Measured(*mass_of(engine, primary)), GUESS
    dwarfs = dwarfs_beside(engine, primary)
    if result.flux2 is None:
        heaviest = np.interp(result.light_max or 1, dwarfs.in_h / (1 + dwarfs.in_h), dwarfs.q)
        excess = Measured(result.delta_mag, result.delta_mag_err) if result.delta_mag and result.delta_mag_err else None
        return Stars(mass, basis, dwarfs=dwarfs, heaviest=result.q_max or float(heaviest), delta_mag=excess)
    in_h, error, q = result.flux2 / (1 - result.flux2), _ROUGH, None
    teff2 = result.teff2 or float(np.interp(in_h, [0, dwarfs.in_h[-1]], [_TEFFS[1], primary.teff]))
    if result.q_spec and result.q_spec_err and result.decided_by != "faint_companion":
        lighter, heavier = np.interp(
            result.q_spec + result.q_spec_err * np.array([-2, 0]), dwarfs.q, np.log(dwarfs.in_g)
        )
        error, q = math.hypot((heavier - lighter) / 2, _COLOUR_ERROR), Measured(result.q_spec, result.q_spec_err)
    elif result.q_dyn and result.q_dyn_err:
        q = Measured(result.q_dyn, result.q_dyn_err)
    return Stars(mass, basis, True, Measured(float(np.log(light_in_g(in_h, primary.teff, teff2))), error), q)
