"""A toy model for the demo and the tests: invented lines on a toy main sequence. It fits no real star."""

import numpy as np
from scipy.special import expit

from ..base.arrays import FloatArray, IntArray
from ..base.grid import DR12_CHIPS, PIXEL_VELOCITY, chip_pixels, grid_wavelength
from ..layout.stars import LABELS, RADIUS_INPUTS, SURFACE_INPUTS, Star, StarColumns
from .blackbody import blackbody
from .bundle import Bundle
from .settings import ModelSettings

_LINES = 420
_SAMPLES = 400
_SOLAR_TEFF = 5772.0
_LOWER, _UPPER = Star(4100, 3.9, -1.0, -0.3, 0.0), Star(7000, 5.1, 0.5, 0.5, 45.0)


def synthetic_bundle() -> Bundle:
    """Each network has fixed random hidden layers, and an output layer solved by least squares."""
    rng = np.random.default_rng(2018)
    index = chip_pixels(DR12_CHIPS)
    labels = rng.uniform(_LOWER, _UPPER, (_SAMPLES, len(LABELS)))
    flux = _line_spectra(labels, index, rng)
    stars, q = StarColumns.of(labels), rng.uniform(0.1, 1, _SAMPLES)
    surface = blackbody(stars.teff, grid_wavelength()[index])
    mass = (stars.teff / _SOLAR_TEFF) ** 1.6
    radius = np.sqrt(mass * 10 ** (4.44 - stars.logg))
    pairs = np.column_stack([labels[:, RADIUS_INPUTS], q])
    companion = np.column_stack([stars.teff * q**0.6 / 1000, stars.logg + 0.5 * (1 - q)])

    def network(name: str, x: FloatArray, y: FloatArray, widths: list[int], gain: FloatArray) -> dict[str, FloatArray]:
        arrays = _fit_output_layer(x, y, widths, gain, rng)
        if y.shape[1] == len(index):
            arrays |= {key: np.repeat(arrays[key][None], len(index), axis=0) for key in ("w0", "b0")}
        return {f"{name}.{key}": array for key, array in arrays.items()}

    depth = np.abs(flux - 1).mean(0)
    anchors = np.zeros(len(index), bool)
    anchors[depth[: len(index) // 14 * 14].reshape(-1, 14).argmin(1) + np.arange(len(index) // 14) * 14] = True
    arrays = {
        **network("normalized", labels, flux, [14], np.array([1.6, 0.5, 1.3, 0.5, 2.5])),
        **network("surface", labels[:, SURFACE_INPUTS], surface, [3], np.array([1.5, 0, 0, 0])),
        **network("radius", labels[:, RADIUS_INPUTS], radius[:, None], [12, 12], np.array([2.0, 2.0, 0])),
        **network("secondary", pairs, companion, [16], np.array([1.0, 0.5, 0, 2.0])),
        "continuum_pixels": anchors & (depth < np.median(depth)),
    }
    return Bundle("synthetic", arrays, ModelSettings(synthetic=True), {"source": "apobin's toy model"})


def _line_spectra(labels: FloatArray, index: IntArray, rng: np.random.Generator) -> FloatArray:
    stars = StarColumns(*labels.T[..., None])
    warmth = (stars.teff - 5500) / 1500
    width = np.hypot(6.0, 0.42 * stars.broadening) / PIXEL_VELOCITY
    opacity = np.zeros((len(labels), len(index)))

    def add(centre: int, strength: FloatArray, sigma: FloatArray, reach: int) -> None:
        near = slice(max(centre - reach, 0), centre + reach)
        opacity[:, near] += strength * np.exp(-0.5 * ((index[near] - index[centre]) / sigma) ** 2) / sigma

    for centre in rng.choice(len(index), _LINES, replace=False):
        # Most lines fade in hot stars; some, like those of molecules, show only in cool ones.
        fading, gravity, magnesium = rng.choice([-0.3, 0.5, 2.6]), rng.normal(0, 0.4), rng.random() < 0.2
        power = -fading * (warmth + 0.4) + gravity * (stars.logg - 4.5) + stars.feh + 1.5 * magnesium * stars.mgfe
        add(centre, min(rng.lognormal(-2.4, 0.8), 0.6) * np.exp(power), width, 30)
    for centre in np.linspace(500, len(index) - 500, 6).astype(int):
        add(centre, 1.5 * np.exp(1.2 * warmth - 0.5 * (stars.logg - 4.5)), np.hypot(width, 30), 150)
    return 1 / (1 + opacity)


def _fit_output_layer(
    x: FloatArray, y: FloatArray, widths: list[int], gain: FloatArray, rng: np.random.Generator
) -> dict[str, FloatArray]:
    arrays = {"x_min": x.min(0), "x_max": x.max(0)}
    values = (x - x.min(0)) / np.ptp(x, axis=0) - 0.5
    for i, width in enumerate(widths):
        arrays[f"w{i}"] = rng.normal(size=(width, values.shape[1])) * (1.0 if i else gain)
        arrays[f"b{i}"] = rng.normal(0, 0.8, width) - arrays[f"w{i}"] @ values.mean(0)
        values = expit(values @ arrays[f"w{i}"].T + arrays[f"b{i}"])
    centred = values - values.mean(0)
    weights = np.linalg.solve(centred.T @ centred + 1e-4 * np.eye(widths[-1]), centred.T @ y).T
    return arrays | {f"w{len(widths)}": weights, f"b{len(widths)}": y.mean(0) - weights @ values.mean(0)}
