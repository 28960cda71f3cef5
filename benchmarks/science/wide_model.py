"""The wide model on subgiants, giants, cool dwarfs, and companions with real M dwarfs' lines."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from trials import Trials, record_of

from apobin.models.base.seeds import seeded
from apobin.models.measurement.analysis import analyse
from apobin.models.simulation.observing import HARSH, REALISTIC, observe
from apobin.models.spectra import sources
from apobin.models.spectra.bundle import save_bundle
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.setup.wide_model import build, find_sources

from .beyond_dwarfs import UNSEEN, cool_companion, cool_dwarf, evolved_star
from .figures import HIGH, LOW, covered, share


class Folders(NamedTuple):
    """`real` is the file of the M dwarf that lends its lines."""

    data: Path
    second: Path
    wide: Path
    real: Path


def trial(folders, draw, kind, name):
    rng = seeded(name)
    maker, truth = draw(folders, rng, kind)
    flaws = HARSH if len(maker.stars) == 1 and not kind.startswith("flawed") and rng.random() < 0.5 else REALISTIC
    result = analyse(observe(name, maker, truth, rng, flaws), engine_for(folders.wide), fit_orbit=False).result
    truths = truth.labels.primary.shared_labels() | {"q": truth.q, "teff2": float(maker.stars[-1][0])}
    return record_of(result) | {f"true_{key}": value for key, value in truths.items()}


def folders_of(bench):
    models = bench.models
    return Folders(models.data, models.second, models.wide, models.data / UNSEEN)


def with_unseen_m_dwarfs(bench):
    """Each of the model's own M dwarfs is tested with a model that was built without it."""
    yield (usual := folders_of(bench))
    found = find_sources([usual.data])
    for source in list(sources.M_DWARFS)[: bench.size(len(sources.M_DWARFS))]:
        if not (folder := bench.work / f"without-{source.sha256[:8]}").exists():
            save_bundle(build({other: path for other, path in found.items() if other != source}), folder)
        yield usual._replace(real=found[source], wide=folder)


def run(bench, draw, kind, count, folders=None):
    name = kind + (folders.real.stem[-18:] if folders else "")
    return bench.named(name, trial, count, folders or folders_of(bench), draw, kind)


def near(pairs, name, slack):
    return pairs.called("sb2") & (np.abs(pairs[name] - pairs["true_q"]) < slack)


def evolved(bench):
    singles = {
        "subgiant": "Single subgiants",
        "old_subgiant": "Single old subgiants, near log g 4",
        "giant": "Single giants",
        "flawed_subgiant": "Single subgiants with a real giant's residuals",
        "flawed_giant": "Single giants with a real giant's residuals",
    }
    for kind, text in singles.items():
        stars = run(bench, evolved_star, kind, 150)
        yield share(f"{text}: called multiple", stars.multiple(), LOW)
        yield share(f"{text}: right and `secure`", stars.called("single") & stars.secure, HIGH)
    pairs, text = run(bench, evolved_star, "subgiant_pair", 200), "Subgiants that move about a dwarf"
    yield share(f"{text}: `sb2`", pairs.called("sb2"), HIGH)
    yield share(f"{text}: `sb2` with `q_dyn` within 0.06", near(pairs, "q_dyn", 0.06), HIGH)
    yield share(f"{text}: called triple", pairs.called("sb3", "sb2_hidden_third"), LOW)
    yield covered(text, pairs, "q_dyn", "q")
    yield share("Moving pairs of subgiants: `sb2`", run(bench, evolved_star, "subgiant_twins", 60).called("sb2"), HIGH)
    yield share("Giants that move by 2 km/s: `sb1`", run(bench, evolved_star, "giant_sb1", 60).called("sb1"), HIGH)


def m_dwarfs(bench):
    samples = (run(bench, cool_companion, "apart", 35, each) for each in with_unseen_m_dwarfs(bench))
    pairs, text = sum(samples, Trials([])), "M dwarfs with 2.5 to 9% of the light, 30 km/s from a dwarf"
    yield share(f"{text}: `sb2`", pairs.called("sb2"), HIGH)
    yield share(f"{text}: with q within 0.08", near(pairs, "q_spec", 0.08), HIGH)
    yield covered("Those M dwarfs", pairs, "q_spec", "q")


def cool(bench):
    pairs = run(bench, cool_companion, "steady", 200)
    yield share("Companions of 3300 to 4100 K with no offset: `sb2`", pairs.called("sb2"), HIGH)
    yield covered("Those companions", pairs, "q_spec", "q")
    yield share("Those companions: `q_spec` beyond 3 sigma", pairs.pulls("q_spec", "q") > 3, LOW)
    stars, text = run(bench, cool_dwarf, "cool_dwarf", 150), "Dwarfs of 3900 to 4200 K"
    yield share(f"{text}, single: called multiple", stars.multiple(), LOW)
    yield share(f"{text}, single: `unclassified`", stars.called("unclassified"), LOW)
    yield covered(f"{text}, single", stars, "teff")
    yield share(
        f"{text} that move about an M dwarf: `sb2`", run(bench, cool_dwarf, "cool_pair", 60).called("sb2"), HIGH
    )


def figures(bench):
    for part in (evolved, m_dwarfs, cool):
        yield from part(bench)
