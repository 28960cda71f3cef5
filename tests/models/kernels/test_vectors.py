"""The hand-vectorised kernels against plain numpy and scipy."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from apobin.models.base.errors import ModelError
from apobin.models.base.grid import resample
from apobin.models.fitting.engine import Engine
from apobin.models.kernels.orbit_curve import shapes_at
from apobin.models.kernels.scan import correlate, line_templates, overlaps
from apobin.models.layout.stars import Parameters

PAIR = Parameters([5600, 4.4, -0.1, 0.0, 5, 0.5, 3])


@pytest.mark.parametrize(("first", "lags"), [(-72.3, 145), (5.0, 9), (-169.9, 339)])
def test_correlations_are_the_sums_that_they_stand_for(toy, first, lags):
    rng = np.random.default_rng(0)
    toy.load(PAIR)
    templates, grid = line_templates(toy.stars, 2, 101), np.arange(toy.stars.shape[2])
    lines = rng.normal(size=len(toy.columns)).astype(np.float32)
    weight = (rng.uniform(1, 2, len(lines)) * (np.arange(len(lines)) % 500 > 40)).astype(np.float32)
    for template, match, power in zip(
        templates, *correlate(templates, lines, weight, toy.chips, first, lags), strict=True
    ):
        shifted = np.array([np.interp(toy.columns - first - lag, grid, template) for lag in range(lags)])
        assert match == pytest.approx(shifted @ (weight * lines), abs=1e-4 * float(np.abs(match).max()))
        assert power == pytest.approx(shifted**2 @ weight, rel=0.03)


def test_two_stars_lines_overlap_most_at_their_offset(toy):
    toy.load(PAIR)
    first = line_templates(toy.stars, 1, 101)[0]
    overlap = overlaps(np.array([first, np.roll(first, -7)]), 30)[0, 1]
    assert (overlap.argmax(), overlap.max()) == (30 + 7, pytest.approx(1, abs=0.02))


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


NEW_SIGNATURES = """
import gc, sys
from apobin import fit, load_model, read_target
from apobin.models.simulation.warm_up import warm_up
def loaded():
    kernels = (item for item in gc.get_objects() if type(item).__name__ == "CPUDispatcher")
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}
warm_up()
assert "torch" not in sys.modules
before, model = loaded(), load_model(sys.argv[1])
assert any(result.orbit for result in [fit(read_target(path), model) for path in sys.argv[2:]])
assert len(before) > 15 and loaded() == before, loaded() - before
"""


def test_no_star_needs_a_kernel_that_compile_leaves_out(survey, toy_folder):
    subprocess.run([sys.executable, "-P", "-c", NEW_SIGNATURES, toy_folder, *survey.files.values()], check=True)
