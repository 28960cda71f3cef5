"""From a system's parameters to the B-splines of each star's flux and derivatives."""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..layout.stars import GIANT_COMPANION, SPIN
from ..spectra.settings import SEAM
from .compiling import compiled, helper
from .isochrone import describe_stars, radii
from .rotation import broaden
from .rows import SMOOTHING, fill_means, sharpen
from .star import star_continua, star_fluxes


class Networks(NamedTuple):
    """An engine's weights and scratch arrays, named as the kernels that take them do.

    `tables`, `centres` and `shared` have an item for each network of lines. The dwarfs' come first, from the warmest,
    and `seams` is the Teff at which each of these but the last begins. A star that is no dwarf takes the network
    `evolved`, which is otherwise -1. `is_veiled` says that a disc is what weakens a lone star's lines.
    """

    secondary: FloatArray
    limits: tuple[float, ...]
    companion: FloatArray
    floors: FloatArray
    labels: FloatArray
    chain: FloatArray
    ratios: FloatArray
    lights: FloatArray
    radius: tuple[FloatArray, ...]
    radii: FloatArray
    surface: tuple[FloatArray, FloatArray, IntArray, FloatArray]
    tables: tuple[FloatArray, ...]
    centres: tuple[FloatArray, ...]
    shared: tuple[FloatArray, ...]
    pixels: tuple[IntArray, FloatArray, IntArray]
    seams: FloatArray
    evolved: int
    is_veiled: bool
    neurons: FloatArray
    continua: FloatArray
    rows: FloatArray
    spare_stars: FloatArray
    running_sums: FloatArray


@helper
def _network_of(k: int, mass: float, teff: float, seams: FloatArray, evolved: int) -> tuple[int, float]:
    """A star's network; and how far it lies across the seam to the warmer one, from 0 to 1."""
    if evolved >= 0 and (not k or mass > GIANT_COMPANION):
        return evolved, 0.0
    for warm in range(len(seams)):
        across = (teff - seams[warm]) / SEAM + 1
        if across > 0:
            return (warm, 0.0) if across >= 1 else (warm + 1, across)
    return len(seams), 0.0


@helper
def _blend(warm: FloatArray, cool: FloatArray, across: float, k: int, chain: FloatArray) -> None:
    """Make `cool`, star k's flux and then its derivatives, the mix of the two networks on a seam."""
    share, slope = np.float32(across * across * (3 - 2 * across)), 6 * across * (1 - across) / SEAM
    # The flux comes last, since the others need it as it was.
    for row in range(6, -1, -1):
        by_share = np.float32(0.0 if not row else slope * chain[k, 0, row - 1] if k else slope * (row == 1))
        for i in range(len(cool[0])):
            cool[row, i] += share * (warm[row, i] - cool[row, i]) + by_share * (warm[0, i] - cool[0, i])


@helper
def _scale_lines(star: FloatArray, strength: float, is_veiled: bool, spare: FloatArray, sums: FloatArray) -> None:
    """Row 6 becomes the derivative by the strength's log. Hydrogen's broad lines weaken only under a veil."""
    means, ones, factor = spare[0], spare[1], np.float32(strength)
    for row in range(6):
        total = 0.0
        for i in range(len(star[0])):
            ones[row, i], total = 1.0, total + star[row, i]
        for i in range(len(star[0])):
            means[row, i] = total / len(star[0])
    if not is_veiled:
        fill_means(star[:6], ones, SMOOTHING, sums, means)
    for row in range(5, -1, -1):
        for i in range(len(star[0])):
            star[6, i] = factor * (star[row, i] - means[row, i])
            star[row, i] = means[row, i] + star[6, i]


@compiled
def fill_system(model: Networks, parameters: FloatArray, count: int, stars: FloatArray) -> None:
    """Fill in `stars` (count, 7, width)."""
    labels, chain, lights, neurons, continua = model.labels, model.chain, model.lights, model.neurons, model.continua
    describe_stars(
        model.secondary,
        model.limits,
        parameters,
        count,
        model.companion,
        model.floors,
        labels,
        chain,
        model.ratios,
        lights,
    )
    centre, first, second, last, hidden = model.radius
    radii(centre, first, second, last, hidden, labels, count, model.radii)
    table, centre, edges, projection = model.surface
    star_continua(table, centre, edges, projection, count, lights, labels, model.radii, neurons, model.rows, continua)
    edges, geometry, chips = model.pixels
    for warmer in range(2):
        out = model.spare_stars if warmer else stars
        for n in range(len(model.tables)):
            chosen = 0
            for k in range(count):
                network, across = _network_of(k, parameters[3 + 2 * k], labels[k, 0], model.seams, model.evolved)
                chosen |= (network == n + warmer and (across > 0 or not warmer)) << k
            if chosen:
                table, centre, shared = model.tables[n], model.centres[n], model.shared[n]
                star_fluxes(
                    table,
                    centre,
                    shared,
                    edges,
                    geometry,
                    chips,
                    chosen,
                    count,
                    lights,
                    labels,
                    chain,
                    neurons,
                    continua,
                    out,
                )
    for k in range(count):
        _, across = _network_of(k, parameters[3 + 2 * k], labels[k, 0], model.seams, model.evolved)
        if across:
            _blend(model.spare_stars[k], stars[k], across, k, chain)
        if parameters[4 + 2 * k] > SPIN:
            broaden(stars[k], 7 if k else 6, parameters[4 + 2 * k] - SPIN, model.rows)
        sharpen(stars[k], 7 if k else 6)
    if len(parameters) == 6:
        _scale_lines(stars[0], math.exp(parameters[5]), model.is_veiled, model.spare_stars, model.running_sums)
