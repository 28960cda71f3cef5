"""A system that is remembered must be the one that a new engine would compute."""

import numpy as np
import pytest

from apobin.models.fitting import engine as engines
from apobin.models.fitting.engine import Engine
from apobin.models.fitting.optimiser import System, optimise
from apobin.models.layout.stars import Companion, Parameters, Star, spinning_at
from apobin.models.simulation.kernel_check import as_data


def systems(count):
    for n in range(count):
        star = Star(5400 + 30 * n, 4.4, -0.1, 0.05, spinning_at(40) if n % 4 == 0 else 5)
        yield Parameters.of(star, *[Companion(0.5, 4), Companion(0.2, 6)][: n % 3])


def spectra_of(engine, parameters):
    return [engine.flux_and_slopes(parameters).copy(), engine.templates(parameters), engine.templates(parameters, 25)]


def test_spectra_do_not_depend_on_what_was_asked_for_before(toy):
    data = as_data(toy, *np.ones((2, len(toy.columns))) * [[1], [100]])
    rng, every = np.random.default_rng(0), list(systems(14))
    floors = (0.0, 4800.0)
    expected = {
        (floor, system): spectra_of(Engine(toy.bundle).with_companions_above(floor), system)
        for floor in floors
        for system in every
    }
    assert not np.array_equal(*(expected[floor, every[1]][0] for floor in floors))
    related = {floor: toy.with_companions_above(floor) for floor in floors}
    for _ in range(200):
        floor, system = floors[rng.integers(2)], every[rng.integers(len(every))]
        assert all(map(np.array_equal, spectra_of(related[floor], system), expected[floor, system]))
        if rng.random() < 0.3:
            start = System(system, np.zeros((1, system.stars)))
            end = optimise(related[floor], data, start, steps=int(rng.integers(4))).system.parameters
            afresh = Engine(toy.bundle).with_companions_above(floor)
            assert all(map(np.array_equal, spectra_of(related[floor], end), spectra_of(afresh, end)))


def test_a_system_whose_computing_was_interrupted_is_not_remembered(toy, monkeypatch):
    def time_limit(*_):
        raise TimeoutError

    engine, (rotator,) = Engine(toy.bundle), systems(1)
    with monkeypatch.context() as patch, pytest.raises(TimeoutError):
        patch.setattr(engines, "fill_system", time_limit)
        engine.load(rotator)
    assert np.array_equal(engine.flux_and_slopes(rotator), toy.flux_and_slopes(rotator))
