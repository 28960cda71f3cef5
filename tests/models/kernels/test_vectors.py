"""The hand-vectorised kernels against plain numpy and scipy."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter1d
from scipy.optimize import brentq

from apobin.models.base.errors import ModelError
from apobin.models.base.grid import resample
from apobin.models.fitting.engine import Engine
from apobin.models.kernels.orbit_curve import shapes_at
from apobin.models.kernels.products import fill_products, fill_remainders
from apobin.models.kernels.rows import running_mean, shifted
from apobin.models.kernels.scan import correlate, highest_peaks, line_templates, overlaps
from apobin.models.layout.stars import Parameters
from apobin.models.simulation.kernel_check import kernel_fault

PAIR = Parameters([5600, 4.4, -0.1, 0.0, 5, 0.5, 3])


@pytest.mark.parametrize(("first", "lags"), [(-72.3, 145), (5.0, 9), (-169.9, 339)])
def test_correlations_are_the_sums_that_they_stand_for(toy, first, lags):
    rng = np.random.default_rng(0)
    templates, grid = toy.templates(PAIR), np.arange(toy.width)
    lines = rng.normal(size=len(toy.columns)).astype(np.float32)
    weight = (rng.uniform(1, 2, len(lines)) * (np.arange(len(lines)) % 500 > 40)).astype(np.float32)
    for template, match, power in zip(
        templates, *correlate(templates, lines, weight, toy.chips, first, lags), strict=True
    ):
        shifted = np.array([np.interp(toy.columns - first - lag, grid, template) for lag in range(lags)])
        assert match == pytest.approx(shifted @ (weight * lines), abs=1e-4 * float(np.abs(match).max()))
        assert power == pytest.approx(shifted**2 @ weight, rel=0.03)


def test_two_stars_lines_overlap_most_at_their_offset(toy):
    first = line_templates(toy.load(PAIR), 1, 101)[0]
    overlap = overlaps(np.array([first, np.roll(first, -7)]), 30)[0, 1]
    assert (overlap.argmax(), overlap.max()) == (30 + 7, pytest.approx(1, abs=0.02))


@pytest.mark.parametrize("shape", [(145, 145), (1, 145), (9, 9), (32, 32)])
@pytest.mark.parametrize("smoothing", [0, 4])
def test_the_highest_peaks_are_the_highest_local_maxima(shape, smoothing):
    gains = gaussian_filter(np.random.default_rng(0).random(shape), smoothing).astype(np.float32)
    places = np.argwhere(gains == maximum_filter(gains, 3, mode="nearest")).tolist()
    expected = sorted(([i, j, gains[i, j]] for i, j in places), key=lambda peak: -peak[2])[:6]
    assert highest_peaks(gains, 6)[: len(expected)].tolist() == expected


@pytest.mark.parametrize("e", [0.0, 0.3, 0.9, 0.99, 0.999])
def test_keplers_equation_is_solved_at_every_phase(e):
    mean = np.concatenate([np.linspace(-7, 7, 141), np.geomspace(1e-8, 0.1, 30), [np.pi]])
    anomaly = np.array([brentq(lambda x, m=m: x - e * np.sin(x) - m, -9, 9, xtol=1e-15) for m in mean])
    true = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2))
    found = shapes_at(np.array([[1 / (2 * np.pi), 4.0, e, 4.0]]), mean)[0]
    assert found == pytest.approx(np.cos(true + 4) + e * np.cos(4), abs=1e-9)


def test_resampling_is_exact_for_a_cubic_and_keeps_the_mask():
    cubic, error = np.polynomial.Polynomial([2, -1, 0.3, 0.02]), np.ones(20)
    error[15] = np.inf
    positions = np.array([0.5, 1.0, 3.3, 9.75, 14.5, 15.5, 18.5])
    flux, sigma = resample(cubic(np.arange(20.0)), error, positions)
    assert flux[1:4] == pytest.approx(cubic(positions[1:4]))
    assert sigma.tolist() == [np.inf, 1, 1, 1, np.inf, np.inf, np.inf]


def test_a_model_with_almost_no_continuum_pixels_is_refused(toy):
    few = np.arange(len(toy.columns)) % 400 == 0
    with pytest.raises(ModelError, match="at least 8 continuum pixels"):
        Engine(replace(toy.bundle, arrays=toy.bundle.arrays | {"continuum_pixels": few}))


@pytest.mark.parametrize("chip", [0, 2])
def test_a_chip_may_have_fewer_continuum_pixels_than_a_vector_holds(toy, chip):
    kept, own = toy.bundle.arrays["continuum_pixels"].copy(), toy.continuum.anchors[toy.continuum.chip_anchors[chip]]
    kept[np.delete(own, np.linspace(0, len(own) - 1, 9).astype(int))] = False
    assert kernel_fault(Engine(replace(toy.bundle, arrays=toy.bundle.arrays | {"continuum_pixels": kept}))) is None


@pytest.mark.parametrize("width", [25, 100, 101])
def test_a_running_mean_leaves_out_what_has_no_weight(width):
    rng = np.random.default_rng(width)
    values, good = rng.normal(size=(3, 700)), rng.random((3, 700)) > 0.2
    good[1, 200:450] = False
    expected = uniform_filter1d(values * good, width) / np.maximum(uniform_filter1d(1.0 * good, width), 1e-3)
    assert running_mean(np.where(good, values, np.nan), 2.0 * good, width) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shift", [0.25, -0.6, 17.0, -40.9])
def test_shifting_is_exact_for_a_cubic(shift):
    cubic, x = np.polynomial.Polynomial([2, -1e-2, 3e-4, -1e-6]), np.arange(203.0)
    found = shifted(np.outer([1, -2], cubic(x)), shift)
    assert found[:, 45:-45] == pytest.approx(np.outer([1, -2], cubic(x + shift))[:, 45:-45], abs=1e-5)


NARROW_VECTORS = """
from apobin.models.fitting.engine import Engine
from apobin.models.kernels.lanes import WIDTH
from apobin.models.simulation.kernel_check import kernel_fault
from apobin.models.spectra.synthetic import synthetic_bundle
print(WIDTH, kernel_fault(Engine(synthetic_bundle())))
"""


@pytest.mark.slow
def test_the_kernels_are_right_without_wide_vectors(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-P", "-c", NARROW_VECTORS], env=environment, text=True)
    assert printed.split() == ["8", "None"]


NEW_SIGNATURES = """
import gc, sys
from apobin import fit, load_model, read_target
from apobin.models.simulation.warm_up import warm_up
def loaded():
    kernels = (item for item in gc.get_objects() if type(item).__name__ == "CPUDispatcher")
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}
warm_up()
gc.unfreeze()
assert "torch" not in sys.modules
before, model = loaded(), load_model(sys.argv[1])
assert any(result.orbit for result in [fit(read_target(path), model) for path in sys.argv[2:]])
assert len(before) > 15 and loaded() == before, loaded() - before
"""


def test_no_star_needs_a_kernel_that_compile_leaves_out(survey, toy_folder):
    subprocess.run([sys.executable, "-P", "-c", NEW_SIGNATURES, toy_folder, *survey.files.values()], check=True)


@pytest.mark.parametrize("count", [3, 4, 14, 17])
def test_least_squares_on_thin_rows_match_numpy(count):
    rng = np.random.default_rng(count)
    rows, shares = rng.normal(size=(count, 160)).astype(np.float32), rng.normal(size=(count - 2, 2)).astype(np.float32)
    products, left, part = np.empty((count, count)), np.zeros((2, 160), np.float32), rows[:, 32:112]
    fill_products(rows, 32, 112, products)
    fill_remainders(rows, 32, 112, shares, left)
    assert products == pytest.approx(part @ part.T, abs=1e-3)
    assert left == pytest.approx(np.pad(part[-2:] - shares.T @ part[:-2], ((0, 0), (32, 48))), abs=1e-4)
