"""A small simulated survey, sent through the real service."""

from typing import TYPE_CHECKING, Any

from ..workflows.messages import complain, note
from ..workflows.setup.settings import Settings
from .options import Jobs
from .output import print_table, rounded, say

if TYPE_CHECKING:
    from ..models.simulation.systems import Truth


def demo(settings: Settings, jobs: Jobs = None) -> None:
    """Run a small simulated survey, and compare it with the truth.

    It needs no network, and keeps its catalog apart from yours.
    """
    import typer

    from ..workflows.setup.database import demo_settings
    from ..workflows.simulating.demo import run_demo
    from .status_commands import print_classes

    note("Simulating stars with a synthetic model: its lines are invented, and it fits no real spectrum.")
    note("The first run also compiles the kernels, which takes under half a minute.")
    truths, found, outcome = run_demo(settings, jobs)
    for failure in outcome.failures:
        complain(failure)
    _compare(truths, found)
    print_classes(outcome.classes)
    say(f"The catalog is kept in {demo_settings(settings).home_folder}. Query it, for example:")
    say('  apobin sql --demo "SELECT apogee_id, period, e, k1, k2 FROM orbits"')
    if outcome.failures:
        raise typer.Exit(1)


def _compare(truths: dict[str, tuple[str, "Truth"]], found: dict[str, dict[str, Any]]) -> None:
    stars, orbits = [], []
    for apogee_id, (true_class, truth) in truths.items():
        if row := found.get(apogee_id):
            true_q = [rounded(q, 2) for q in sorted(truth.labels.masses, reverse=True)]
            q = [rounded(row[name], 2) for name in ("q_spec", "q2", "q3") if row[name]]
            teff = rounded(truth.labels.primary.teff, 0), rounded(row["teff"], 0)
            stars.append((apogee_id, len(truth.times), true_class, row["class"], *teff, true_q, q))
            if row["period"] and truth.orbit is not None:
                values = (truth.orbit.period, row["period"], truth.orbit.e, row["e"])
                orbits.append((apogee_id, *(rounded(value, 4) for value in values)))
    say("")
    print_table(("target", "visits", "true class", "found", "true Teff", "found", "true q", "found"), stars)
    say("")
    print_table(("orbit", "true P [d]", "found", "true e", "found"), orbits)
    say(f"\n{sum(star[2] == star[3] for star in stars)} of {len(truths)} targets are in their true class.\n")
