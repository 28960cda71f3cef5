"""Real multiples taken three visits at a time, against what all their visits give; and the real orbits' residuals."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from trials import Trials, record_of

from apobin.models.measurement.analysis import analyse
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target
from apobin.workflows.fitting.batch import engine_for

from .figures import HIGH, LOW, ONE_SIGMA, Figure, share

FOLDERS = ("spectra/dwarfs", "spectra/hard", "cases/f-star-pair")
LEAST_VISITS, SUBSETS = 6, 100
cached_target = cache(read_target)


def trial(model, name, paths, subset):
    """The survey's coadd holds every visit, so a subset makes its own."""
    target = cached_target(name, paths)
    if subset:
        target = replace(target, combined=None, vscatter=None, visits=tuple(target.visits[n] for n in subset))
    result = analyse(target, engine_for(model), fit_orbit=not subset).result
    orbit = result.orbit.to_dict() if result.orbit else {}
    return record_of(result) | {"subset": subset} | {key: orbit.get(key) for key in ("status", "rms", "n_epochs")}


def pulls(subsets, whole, name):
    """A pair of twins may be numbered either way round."""
    if whole[name] is None:
        return np.empty(0)
    misses = np.abs(subsets[name] - whole[name])
    if name == "q_dyn":
        misses = np.minimum(misses, np.abs(subsets[name] - 1 / whole[name]))
    misses = misses / subsets[f"{name}_err"]
    return misses[np.isfinite(misses)]


def figures(bench):
    data, model, rng = bench.models.data, bench.models.wide, np.random.default_rng(bench.seed)
    stars = {name: tuple(paths) for name, paths in group_by_star([data / each for each in FOLDERS]).items()}
    stars = {name: paths for name, paths in stars.items() if len(cached_target(name, paths).visits) >= LEAST_VISITS}
    wholes = bench.gather("real", trial, [(model, *star, None) for star in stars.items()])
    every, kept, misses = Trials([]), [], {"teff": [], "q_dyn": [], "gamma": []}
    for (name, paths), whole in zip(stars.items(), wholes.records, strict=True):
        choices = list(combinations(range(len(cached_target(name, paths).visits)), 3))
        chosen = rng.choice(len(choices), min(bench.size(SUBSETS), len(choices)), replace=False)
        subsets = bench.gather(name, trial, [(model, name, paths, choices[n]) for n in chosen])
        every, same = every + subsets, subsets.called(whole["class"])
        kept.extend(same)
        yield share(f"{name[:10]}: subsets that stay `{whole['class']}`", same, HIGH)
        for column, found in misses.items():
            found.extend(pulls(subsets, whole, column))
    kept = np.array(kept)
    yield share("All subsets: keep their class", kept, HIGH)
    yield share("All subsets: keep their class and are `secure`", kept & every.secure, HIGH)
    yield share("All subsets: `secure` with another class", ~kept & every.secure, LOW)
    for column, found in misses.items():
        # The model's part of the error of Teff is the same in a subset and in the whole.
        yield share(
            f"All subsets: `{column}` within 1 sigma", np.array(found) < 1, None if column == "teff" else ONE_SIGMA
        )
        yield share(f"All subsets: `{column}` beyond 3 sigma", np.array(found) > 3, LOW)
    for name, whole in zip(stars, wholes.records, strict=True):
        if whole["status"] == "solved":
            rms, epochs = whole["rms"], whole["n_epochs"]
            yield Figure(f"{name[:10]}: rms about its orbit", rms, rms / np.sqrt(4 * epochs), epochs, LOW, " km/s")
