"""What the flags are tested on."""

import math
from dataclasses import dataclass

from .target import Target


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Plain numbers from a target's fits. A default raises no flag, and stands where a number does not apply."""

    target: Target
    model_telescopes: str
    synthetic_model: bool
    forced: bool
    constrained: bool

    # Of the spectra. `failed` has the tests that were not passed, and `left_out` the flags of the odd visits.
    # `misfit` is in thresholds.
    failed: frozenset[str]
    left_out: frozenset[str]
    visits_disagree: bool
    coadd_may_be_smeared: bool
    snr: float
    misfit: float
    line_power: float
    has_emission: bool
    is_veiled: bool
    labels_at_bound: tuple[str, ...]

    # Of the choice of a class. `ratios`, of the tests that bear on it, and the next two are in thresholds.
    stars: int = 0
    paper_class: str | None = None
    ratios: tuple[float, ...] = ()
    leftover_lines: float = 0.0
    off_a_triples_motion: float = 0.0
    in_uncertain_corner: bool = False
    may_pulsate: bool = False
    offset_in_line_widths: float = math.inf
    # Shares of what the chosen model gains in chi2 over the next simpler one; the first, of what a pair gains.
    share_by_rotation: float = 0.0
    share_in_one_stretch: float = 0.0
    share_in_one_visit: float = 0.0
    share_beside_bright_star: float = 0.0

    # Of the values. In km/s: the greatest vmacro or v sin i, and how far the steadiest star of a triple surely moves.
    widest_lines: float = 0.0
    least_travel: float = 0.0
    has_upper_limit: bool = False
    is_interpolated: bool = False
    ratios_disagree: bool = False
    is_unbound: bool = False
    has_massive_companion: bool = False
    moves_elsewhere: bool = False
    wobbles: bool = False
