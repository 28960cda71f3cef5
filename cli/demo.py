"""A small simulated survey, sent through the real service."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .options import Jobs
from .output import complain, note, print_table, rounded, say
from .settings import Settings

if TYPE_CHECKING:
    from ..models.training.population import Truth

_SEED = 1


def demo(settings: Settings, jobs: Jobs = None) -> None:
    """Simulate a small survey, run it, and compare the catalogs with the truth. Never uses the network."""
    import typer

    from ..db import progress, queries
    from ..db.intake import add_jobs
    from ..db.runs import open_run
    from ..models.spectra.bundle import save_bundle
    from ..models.spectra.synthetic import synthetic_bundle
    from ..scheduler.selection import Selection
    from .database import demo_settings, open_database
    from .launcher import work_off
    from .status_commands import print_classes

    settings.home_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    settings, bundle = demo_settings(settings), synthetic_bundle()
    note("Simulating stars with a synthetic model: its lines are invented, and it fits no real spectrum.")
    note("The first run also compiles the kernels, which takes about a minute.")
    save_bundle(bundle, settings.model_folder())
    folder = settings.home_folder / "simulated"
    truths = _simulate(settings.model_folder(), folder)
    with open_database(settings) as (database, opened):
        with database.begin() as connection:
            run_id, _ = open_run(connection, None, bundle)
            add_jobs(connection, run_id, Selection([folder]).jobs())
        work_off(database, opened, run_id, jobs)
        with database.connect() as connection:
            found = {row["apogee_id"]: row for row in queries.latest_results(connection, run_id)}
            classes, failures = (
                progress.count_classes(connection, run_id),
                progress.failures(connection, run_id),
            )
    for failure in failures:
        complain(failure)
    _compare(truths, found)
    print_classes(classes)
    say(f"The catalog is kept in {settings.home_folder}. Query it, for example:")
    say('  apobin sql --demo "SELECT apogee_id, period, e, k1, k2 FROM orbits"')
    if failures:
        raise typer.Exit(1)


def _simulate(model: Path, folder: Path) -> dict[str, tuple[str, "Truth"]]:
    import numpy as np

    from ..models.training.population import demo_systems
    from ..models.training.simulation import observe
    from ..survey.apstar_writer import write_apstar
    from .batch import engine_for

    shutil.rmtree(folder, ignore_errors=True)
    engine, rng = engine_for(model), np.random.default_rng(_SEED)
    truths = {f"DEMO{n:02}": system for n, system in enumerate(demo_systems(engine, rng), 1)}
    for apogee_id, (_, truth) in truths.items():
        write_apstar(observe(apogee_id, engine.emulator, truth, rng), folder)
    return truths


def _compare(truths: dict[str, tuple[str, "Truth"]], found: dict[str, dict[str, Any]]) -> None:
    stars, orbits = [], []
    for apogee_id, (true_class, truth) in truths.items():
        if row := found.get(apogee_id):
            true_q = [rounded(q, 2) for q in sorted(truth.labels[5::2], reverse=True)]
            q = [rounded(row[name], 2) for name in ("q_spec", "q2", "q3") if row[name]]
            teff = rounded(truth.labels[0], 0), rounded(row["teff"], 0)
            stars.append((apogee_id, len(truth.times), true_class, row["class"], *teff, true_q, q))
            if row["period"] and truth.orbit is not None:
                values = (truth.orbit[0], row["period"], truth.orbit[2], row["e"])
                orbits.append((apogee_id, *(rounded(value, 4) for value in values)))
    say("")
    print_table(("target", "visits", "true class", "found", "true Teff", "found", "true q", "found"), stars)
    say("")
    print_table(("orbit", "true P [d]", "found", "true e", "found"), orbits)
    say(f"\n{sum(star[2] == star[3] for star in stars)} of {len(truths)} targets are in their true class.\n")
