"""Reading and fitting one star."""

from pathlib import Path

import numpy as np

from ..models.analysis import analyse
from ..models.errors import UsageError
from ..models.fitting.engine import Engine as Model
from ..models.results import Result
from ..models.target import Target
from ..survey.spectra import reading
from ..survey.spectra.files import group_by_star
from .messages import listed
from .settings import Settings


def read_target(*paths: str | Path) -> Target:
    """One star, from its files or folders."""
    groups = group_by_star(map(Path, paths))
    if len(groups) != 1:
        raise UsageError(f"Expected the files of one star, but found {len(groups)}: {listed(list(groups)) or 'none'}.")
    return reading.read_target(*groups.popitem())


def load_model(folder: str | Path | None = None) -> Model:
    """By default APOBIN_MODEL, or else the published model. Use one loaded model a thread."""
    return Model(Settings.from_environment(model=folder).bundle())


def fit(target: Target, model: Model) -> Result:
    """What `apobin fit` gives; `to_dict()` has the keys of its JSON."""
    if not isinstance(target, Target):
        raise UsageError("fit takes the target that read_target gives, not a path.")
    return analyse(target, model).result


def compile_kernels() -> None:
    """Fit a few invented stars of every class."""
    from ..models.simulation.observing import observe
    from ..models.simulation.systems import demo_systems
    from ..models.spectra.synthetic import synthetic_bundle

    engine, rng = Model(synthetic_bundle()), np.random.default_rng(1)
    for _, truth in demo_systems(engine, rng):
        analyse(observe("warm-up", engine.emulator, truth, rng), engine)
