"""A small simulated survey, sent through the real service."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ...db.queries import each_latest_result
from ...models.simulation.observing import observe
from ...models.simulation.systems import Truth, demo_systems
from ...models.spectra.bundle import save_bundle
from ...models.spectra.synthetic import synthetic_bundle
from ...scheduler.selection import Selection
from ...survey.spectra.apstar_writer import write_apstar
from ..fitting.batch import engine_for
from ..fitting.one_star import DEMO_PREFIX
from ..running.runs import Outcome, run_targets
from ..setup.database import demo_settings, open_database
from ..setup.settings import Settings

_SEED = 1


def run_demo(
    settings: Settings, jobs: int | None = None
) -> tuple[dict[str, tuple[str, Truth]], dict[str, dict[str, Any]], Outcome]:
    """Each star's class and truth, each star's result, and the run's counts."""
    settings.home_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    settings = demo_settings(settings)
    save_bundle(synthetic_bundle(), settings.model_folder())
    folder = settings.home_folder / "simulated"
    truths = _simulate(settings.model_folder(), folder)
    with open_database(settings) as (database, opened):
        outcome = run_targets(opened, Selection([folder]), jobs=jobs)
        with database.connect() as connection:
            return truths, {row["apogee_id"]: row for row in each_latest_result(connection, outcome.run_id)}, outcome


def _simulate(model: Path, folder: Path) -> dict[str, tuple[str, Truth]]:
    shutil.rmtree(folder, ignore_errors=True)
    engine, rng = engine_for(model), np.random.default_rng(_SEED)
    truths = {f"{DEMO_PREFIX}{n:02}": system for n, system in enumerate(demo_systems(engine, rng), 1)}
    for apogee_id, (_, truth) in truths.items():
        write_apstar(observe(apogee_id, engine.emulator, truth, rng), folder)
    return truths
