"""The numbers that say how far a network can be trusted."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..layout.stars import SHARED_LABELS


@dataclass(frozen=True)
class Calibration:
    """How wrong a network of lines is, and what follows from that for evidence, errors and probabilities.

    The defaults were measured for the published model, on stars that it and an independent model made and fitted
    both ways round. They must never change: a bundle's checksum covers only the values that differ from them.

    Attributes
    ----------
    continuum_error, depth_error
        What the evidence allows a pixel to be wrong by: a share of the continuum, and a share of its line's depth.
        Both are well above the true errors, since those go together over many pixels.
    blend_weight
        What multiplies the evidence for a further star whose lines never stand apart; for a second star, only its
        steady part. It is the curvature of the spectra with Teff, so it is worth nothing where that is assumed.
    companion_discount
        What divides the steady evidence for a companion on this network, if its lines never stand apart or are washed
        out. A faint one of that kind mostly dilutes the primary's lines, and so can mend that star's errors.
    alike_ratios, alike_discount
        Stars that are nearly alike differ from one star so little that model error imitates them more easily. Between
        these two mass ratios, steady evidence is divided by a number that rises from 1 to the discount.
    third_star_share
        The threshold for a third star, and for lines that a fit leaves over, as a share of that for a second star.
    error_teffs, teff_errors, logg_errors, feh_errors, mgfe_errors
        The model's part of each label's error, in K or dex, at each of these Teff.
    q_error_blended, q_error_apart
        The same for a mass ratio, where the stars' lines are always blended and where they part.
    model_snr
        The model's error moves a velocity about as much as the noise of a spectrum of this S/N does.
    velocity_error_factor
        How much too small a pair's velocity errors are for its line of momentum, where errors that its visits share
        do not average out.
    missed, missed_if_moving, odds_at_threshold, evidence_power
        The likelihood ratio for a second star's light is `missed + odds_at_threshold * x ** evidence_power`, where x
        is the evidence over its threshold. `missed` is the share of companions that leave no evidence.
    uncertain_teff, uncertain_feh, uncertain_offset
        The uncertain corner: below this Teff and [Fe/H], two models differ by something that looks like a companion
        with an offset under this many km/s.
    uncertain_odds, uncertain_ceiling
        In that corner, what multiplies the evidence's odds, and the highest probability.
    magnitude_error
        The error of the radius and surface flux, in magnitudes.
    teff_logg_correlation
        Of the two labels' errors: a fit that is too hot has too high a gravity.
    brightness_scatter
        The scatter of delta_mag over its error, much of which the labels' errors share and so cancel.
    least_resemblance
        A spectrum that correlates less with its best model is out of range.
    turn_off_teff
        A dwarf cooler than this has log g well above the network's lower limit.
    mass_error
        The error of the natural log of a primary's mass, from its labels.
    interpolated_teffs
        The network met no real star between these Teff.
    velocity_floor
        In km/s: the scatter of a steady star's velocities between visits and fibres, beyond their errors.
    """

    continuum_error: float = 0.006
    depth_error: float = 0.2
    blend_weight: float = 1.0
    companion_discount: float = 1.0
    alike_ratios: tuple[float, float] = (0.75, 0.87)
    alike_discount: float = 2.5
    third_star_share: float = 2 / 3

    error_teffs: tuple[float, ...] = (4700.0, 5300.0, 5900.0, 6500.0)
    teff_errors: tuple[float, ...] = (50.0, 60.0, 115.0, 165.0)
    logg_errors: tuple[float, ...] = (0.045, 0.05, 0.08, 0.095)
    feh_errors: tuple[float, ...] = (0.016, 0.022, 0.043, 0.06)
    mgfe_errors: tuple[float, ...] = (0.03, 0.027, 0.045, 0.07)
    q_error_blended: float = 0.041
    q_error_apart: float = 0.026
    model_snr: float = 50.0
    velocity_error_factor: float = 1.35

    missed: float = 0.2
    missed_if_moving: float = 0.1
    odds_at_threshold: float = 14.0
    evidence_power: float = 2.3

    uncertain_teff: float = 5700.0
    uncertain_feh: float = -0.25
    uncertain_offset: float = 5.0
    uncertain_odds: float = 0.1
    uncertain_ceiling: float = 0.9

    magnitude_error: float = 0.05
    teff_logg_correlation: float = 0.5
    brightness_scatter: float = 0.62

    least_resemblance: float = 0.6
    turn_off_teff: float = 5900.0
    mass_error: float = 0.12
    interpolated_teffs: tuple[float, float] = (0.0, 0.0)
    velocity_floor: float = 0.12

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            numbers = value if isinstance(value, tuple) else (value,)
            if not all(isinstance(number, int | float) and math.isfinite(number) for number in numbers):
                raise ValueError(f"the calibration's {name} is {value!r}; expected finite numbers")
        if {len(getattr(self, f"{label}_errors")) for label in SHARED_LABELS} != {len(self.error_teffs)}:
            raise ValueError("the calibration needs each label's error at each of error_teffs")

    def changes(self) -> dict[str, Any]:
        """The values that differ from the defaults."""
        return {name: value for name, value in asdict(self).items() if value != getattr(Calibration, name)}

    def label_error(self, label: str, teff: float) -> float:
        """The model's part of the error of `teff`, `logg`, `feh` or `mgfe`, for a star of this Teff."""
        return float(np.interp(teff, self.error_teffs, getattr(self, f"{label}_errors")))

    def q_error(self, apart: bool) -> float:
        """The model's part of the error of a mass ratio."""
        return self.q_error_apart if apart else self.q_error_blended

    def discount_at(self, q: float) -> float:
        """What divides the steady evidence for a pair of this mass ratio."""
        return float(np.interp(q, self.alike_ratios, (1.0, self.alike_discount)))

    def in_uncertain_corner(self, teff: Any, feh: Any) -> Any:
        """For one star, or for arrays of many."""
        return (teff < self.uncertain_teff) & (feh < self.uncertain_feh)
