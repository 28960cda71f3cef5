"""The optimiser and the motions, against scipy and finite differences."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from apobin.models.classification.fits import refit
from apobin.models.classification.moves import exchanged, exchanged_twins
from apobin.models.fitting.motion import FREE, MOMENTUM, STEADY
from apobin.models.fitting.observations import Observations
from apobin.models.fitting.optimiser import System, evaluate, minima, optimise
from apobin.models.fitting.untangle import on_a_line, with_a_steady_star
from apobin.models.fitting.velocity_search import scan, with_lower_minima
from apobin.models.layout.stars import Companion, MomentumLine, Parameters, Star, spinning_at
from apobin.models.simulation.kernel_check import as_data

STAR = Star(5700, 4.45, -0.1, 0.05, 6)
PAIR = Parameters.of(STAR, Companion(0.6, 4))
LINE = MomentumLine(q_dyn=0.8, gamma=5.0)
V1 = np.array([[-30.0], [22.0], [48.0]])


def on_the_line(line, v1):
    return MOMENTUM.moved(2, np.array(line), v1)[0]


def visits_of(engine, parameters, velocities, snr=100.0):
    """Made by the emulator, and so not by the kernels that fit them."""
    rng, labels = np.random.default_rng(1), engine.to_labels(parameters)
    fluxes = [engine.emulator(labels, row).numpy() for row in np.array(velocities, float)]
    noisy = (flux + rng.normal(size=len(flux)) / snr for flux in fluxes)
    return Observations([as_data(engine, flux, np.full(len(flux), snr)).members[0] for flux in noisy], 0.0)


@pytest.fixture(scope="module")
def isolated(toy):
    return visits_of(toy, PAIR, on_the_line(LINE, V1))


def test_momentum_is_conserved():
    v1, v2 = on_the_line(LINE, V1).T
    assert (v1 + 0.8 * v2) / 1.8 == pytest.approx([5.0] * 3)


@pytest.mark.parametrize(
    ("motion", "shared", "free"),
    [
        (MOMENTUM, LINE, 1),
        (STEADY, (3.0, -8.0), 0),
        (FREE, (), 2),
        *((MOMENTUM.beside(k), (*LINE, 2), 1) for k in range(3)),
    ],
)
def test_a_motions_jacobian_is_that_of_its_velocities(motion, shared, free):
    shared, own = np.array(shared, float), np.hstack([V1, -V1])[:, :free]
    stars = 3 if len(shared) == 3 else 2
    for place, nudge in enumerate(1e-6 * np.eye(len(shared) + free)):
        ends = ((shared + s[: len(shared)], own + s[len(shared) :]) for s in (nudge, -nudge))
        (above, _), (below, _) = (motion.moved(stars, *end) for end in ends)
        assert motion.moved(stars, shared, own)[1][..., place] == pytest.approx((above - below) / 2e-6, abs=1e-5)


def test_the_minimum_is_the_one_that_scipy_finds(toy, isolated):
    def residuals(x):
        velocities = on_the_line(x[7:9], x[9:, None])
        return ((isolated.flux - toy.predict(isolated, Parameters(x[:7]), velocities)) * isolated.inverse_error).ravel()

    steps = np.array([3, 0.003, 0.002, 0.002, 0.05, 0.002, 0.05, 0.001, 0.03, 0.03, 0.03, 0.03])

    def slopes(x):
        return np.array([residuals(x + s) - residuals(x - s) for s in np.diag(steps)], float).T / (2 * steps)

    theirs = least_squares(residuals, np.concatenate([PAIR.vector, LINE, V1.ravel()]), slopes, x_scale=steps)
    guess = Parameters.of(Star(5450, 4.6, 0.1, -0.1, 9), Companion(0.45, 8))
    ours = optimise(toy, isolated, System(guess, V1 + 0.7, MOMENTUM, np.array(MomentumLine(0.78, 5.5))), 1e-3)
    found = np.concatenate([ours.system.parameters.vector, ours.system.line, ours.system.own.ravel()])
    errors = np.sqrt(np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)))
    assert ours.chi2 == pytest.approx(2 * theirs.cost, abs=0.5)
    assert np.abs((found - theirs.x) / errors).max() < 0.6


def test_parameters_are_held_and_limited_by_name(toy, isolated):
    start = System(PAIR.with_primary(STAR.but(feh=0.1)), V1, MOMENTUM, np.array(LINE))
    box = {"teff": (6000, 6100), "gamma": (6.0, 9.0), "feh": (0.1, 0.1), "mass2": (0.6, 0.6)}
    system = optimise(toy, isolated, start, box=box).system
    assert (system.primary.feh, system.parameters.secondary.mass, system.line.gamma) == (0.1, 0.6, 6.0)
    assert 6000 <= system.primary.teff <= 6100 and system.primary.logg != STAR.logg


def test_a_star_beyond_the_model_ends_on_its_bound(toy):
    spectra = visits_of(toy, Parameters.of(STAR.but(feh=0.8)), [[0.0]])
    assert optimise(toy, spectra, System(Parameters.of(STAR), np.zeros((1, 1)))).system.primary.feh == 0.5


def test_a_rotating_star_has_the_bounds_of_rotation(toy):
    lower, upper = toy.bounds(PAIR.with_broadenings(np.array([3.0, spinning_at(60)])))
    assert (lower.widths.tolist(), upper.widths.tolist(), upper.rotating.tolist()) == ([0, 1], [45, 300], [False, True])


@pytest.mark.parametrize("velocities", [[-210.0, 260.0], [35.0, -12.0], [0.0, 290.0]])
def test_the_scan_finds_both_stars_to_a_pixel_with_rough_labels(toy, velocities):
    rough = Parameters.of(STAR.but(teff=5400, feh=0.1), Companion(0.4, 8))
    assert scan(toy, visits_of(toy, PAIR, [velocities]), rough)[0, 0] == pytest.approx(velocities, abs=4.2)


def test_the_best_of_several_starts_wins(toy):
    spectra = visits_of(toy, PAIR, [[-40.0, 55.0]])
    starts = [System(PAIR, np.array([row])) for row in ([150.0, -90.0], [-38.0, 57.0], [0.0, 0.0])]
    assert minima(toy, spectra, starts)[0].system.velocities[0] == pytest.approx([-40, 55], abs=0.5)


def test_a_visit_with_its_stars_confused_is_put_right(toy, isolated):
    true = on_the_line(LINE, V1)
    confused = np.vstack([true[:2], true[2, ::-1]])
    fit = optimise(toy, isolated, with_lower_minima(optimise(toy, isolated, System(PAIR, confused))))
    assert fit.system.velocities == pytest.approx(true, abs=0.5)


def test_twins_the_wrong_way_round_are_exchanged(toy):
    twins, velocities = Parameters.of(STAR, Companion(0.88, 12)), np.array([[-40.0, 45.0]])
    spectra = visits_of(toy, twins, velocities, snr=200)
    stalled = optimise(toy, spectra, exchanged(toy, System(twins, velocities)))
    assert stalled.system.parameters.secondary.mass == 1
    system = refit(toy, spectra, exchanged_twins(toy, stalled)).system
    assert system.parameters.secondary.mass == pytest.approx(0.88, abs=0.03)
    assert system.velocities == pytest.approx(velocities, abs=0.3)


def test_identical_stars_are_dealt_so_that_one_stays_put(toy):
    twins, true = Parameters.of(STAR, Companion(1.0, 6)), np.array([[-40.0, 3], [35, 3], [60, 3], [-22, 3]])
    spectra, dealt = visits_of(toy, twins, true), np.vstack([true[:2], true[2:, ::-1]])
    travel = np.ptp(with_a_steady_star(evaluate(toy, spectra, System(twins, dealt))).velocities, 0)
    assert sorted(travel) == pytest.approx([0, 100], abs=0.6)


def test_twins_are_dealt_onto_their_line_of_momentum(toy):
    twins, true = Parameters.of(STAR, Companion(1.0, 6)), on_the_line(LINE, np.vstack([V1, -V1]))
    spectra, dealt = visits_of(toy, twins, true), np.vstack([true[:2], true[2:, ::-1]])
    system, misses = on_a_line(evaluate(toy, spectra, System(twins, dealt)))
    assert (min(system.line.q_dyn, 1 / system.line.q_dyn), system.line.gamma) == pytest.approx(LINE, rel=0.04)
    assert misses.sum() < 10


def test_chi2_has_no_cusp_at_a_whole_pixel(published):
    spectra, star = visits_of(published, Parameters.of(STAR), [[1.0]], snr=200), Parameters.of(STAR)
    slopes = [
        published.normals(spectra, star, np.array([[v]]), vary_labels=False).gradient[0, 0] for v in (-0.01, 0.01)
    ]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.05)
