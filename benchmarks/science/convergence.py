"""How often a fit reaches the chi2 of the true labels, on spectra that the model can fit but for noise."""

from dataclasses import replace

import numpy as np

from apobin.models.base.seeds import seeded
from apobin.models.classification.fits import Fits
from apobin.models.classification.hypotheses import MODELS, PLAIN, Hypothesis
from apobin.models.classification.preparation import prepare
from apobin.models.fitting.optimiser import System, evaluate
from apobin.models.simulation import systems as population
from apobin.models.simulation.observing import FLAWLESS, observe
from apobin.workflows.fitting.batch import engine_for

from .figures import HIGH, share

KINDS = {
    "binaries": ("Binaries with one spectrum", 300, "binary"),
    "pairs": ("Pairs with 2 to 8 visits and periods under 1000 d", 100, "sb2"),
    "triples": ("Triples with 2 to 8 visits and inner periods under 100 d", 100, "sb3"),
}


def draw(engine, rng, kind):
    """A system whose stars are all above the model's lowest Teff."""
    visits = 1 if kind == "binaries" else int(rng.integers(2, 9))
    longest = {"binaries": np.inf, "pairs": 1000, "triples": 100}[kind]
    snr = rng.uniform(50, 250) if visits == 1 else rng.uniform(60, 130) * visits**0.5
    star = population.single_star(rng, population.draw_star(rng), population.draw_cadence(rng, visits), snr)
    ratios = rng.uniform(engine.with_companions_above(engine.lower.teff).lightest(star.labels.primary), 1, 2)
    truth = population.with_companion(engine, rng, star, ratios[0], population.draw_period(rng, longest))
    return population.with_outer_star(rng, truth, ratios[1]) if kind == "triples" else truth


def excess(model, kind, seed):
    """The fit's chi2 less the truth's."""
    engine, rng = engine_for(model), seeded(seed)
    truth = draw(engine, rng, kind)
    target = observe("star", engine.emulator, truth, rng, FLAWLESS)
    fits = Fits(prepare(engine, replace(target, visits=tuple(replace(visit, snr=99) for visit in target.visits))))
    (row,) = (row for row in MODELS if (row.name, row.on_visits) == (KINDS[kind][2], kind != "binaries"))
    fit = fits[Hypothesis(row, freedoms=PLAIN)]
    true = evaluate(engine, fit.spectra, System(engine.to_parameters(truth.labels), truth.velocities))
    return {"excess": fit.chi2 - true.chi2}


def figures(bench):
    for kind, (text, count, _) in KINDS.items():
        excesses = bench.named(kind, excess, count, bench.models.published, kind)["excess"]
        yield share(f"{text}: reach the true chi2", excesses <= 0, HIGH)
