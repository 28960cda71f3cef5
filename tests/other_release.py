"""A small survey with lines that a model lacks, and other ones in the south."""

from dataclasses import replace

import numpy as np

from apobin.models.base.grid import GRID_PIXELS
from apobin.models.base.seeds import seeded
from apobin.models.records.target import NORTH, SOUTH
from apobin.models.simulation import systems
from apobin.models.simulation.observing import Flaws, observe_fluxes, rest_fluxes
from apobin.models.simulation.parallaxes import measured_facts
from apobin.survey.spectra.apstar_writer import write_apstar

_FLAWS = Flaws(depth=0.01, lsf=0.02)
_FACTS = ("parallax", "parallax_err", "h_mag", "a_k")


def extra_lines(telescope):
    return 0.02 * np.maximum(np.sin(np.arange(GRID_PIXELS) / {NORTH: 1.7, SOUTH: 2.3}[telescope]), 0) ** 8


def write_survey(engine, folder, counts):
    """So many stars for each telescope, of which every tenth is a pair with no offset. Returns the pairs' ids."""
    pairs, lines = set(), [("apogee_id", *_FACTS)]
    for name, telescope, n in ((f"{key}-{n}", key, n) for key, count in counts.items() for n in range(count)):
        rng = seeded(name)
        star = systems.draw_star(rng, rng.uniform(5400, 6100))
        truth = systems.single_star(rng, star, systems.draw_cadence(rng, 1), 150.0)
        if n % 10 == 0:
            truth = systems.with_companion(engine, rng, truth, 0.68, 1e7)
            pairs.add(name)
        fluxes = [flux * (1 - extra_lines(telescope)) for flux in rest_fluxes(engine.emulator, truth, rng, _FLAWS)]
        target = observe_fluxes(name, engine.emulator, truth, fluxes, rng, _FLAWS)
        write_apstar(replace(target, telescopes=frozenset({telescope})), folder)
        facts = measured_facts(engine, truth, rng)
        lines.append((name, *(getattr(facts, fact) for fact in _FACTS)))
    (folder / "parallaxes.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return pairs
