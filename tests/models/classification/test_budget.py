"""How often the model is compared with a spectrum, which is a third of a fit's time. Later work must not add much."""

import numpy as np
import pytest
from invented import SUN, classify, simulate

from apobin.models.fitting.engine import Engine

GIANT, STILL = [4600, 2.3, -0.2, 0.1, 3], [[5]] * 3
# The labels, the velocities at three visits, the class, and a tenth more evaluations than are needed.
BUDGETS = {
    "single": (SUN, STILL, "single", 52),
    "giant": (GIANT, STILL, "single", 64),
    "pair": ([*SUN, 0.8, 3], [[-20, 25], [8, -10], [32, -40]], "sb2", 583),
}


@pytest.fixture
def evaluations(monkeypatch):
    """Each comparison of a system with one spectrum, with derivatives or without."""
    counts, descend, compare = [], Engine.descend, Engine._compare

    def counted_descent(engine, spectra, *arguments):
        end = descend(engine, spectra, *arguments)
        counts.append(end.evaluations * len(spectra))
        return end

    def counted_comparison(*arguments):
        normals = compare(*arguments)
        counts.append(len(normals.chi2))
        return normals

    monkeypatch.setattr(Engine, "descend", counted_descent)
    monkeypatch.setattr(Engine, "_compare", counted_comparison)
    return counts


@pytest.mark.parametrize("kind", BUDGETS)
def test_a_star_keeps_to_its_budget(wide, evaluations, kind):
    labels, velocities, star_class, budget = BUDGETS[kind]
    stars = [simulate(wide, labels, velocities, seed=seed) for seed in range(10)]
    assert {classify(star, wide).star_class for star in stars} == {star_class}
    assert budget / 2 < np.sum(evaluations) / len(stars) < budget
