"""Taking a run through the stages of adapting its model. The database holds all the state, so anyone may go on."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Engine

from ...db import adaptation as stored
from ...db import progress
from ...db.adaptation import Record
from ...db.bundles import drop_unused_models
from ...db.intake import NewJob, add_jobs
from ...db.jobs import STAGES, retry
from ...db.runs import code_version, existing_side_run, run_of, set_model, side_run
from ...models.base.errors import UsageError
from ...models.base.words import plural
from ...reports.adaptation import stage_in_words
from ..messages import command
from ..setup.run_models import model_of_run
from ..setup.settings import Settings

if TYPE_CHECKING:
    from ...models.spectra.bundle import Arrays, Bundle

# A run of fewer stars cannot have enough single ones, so it gets no pilot.
LEAST_PILOT = 200
# A run of under so many stars would get a better model once it has grown by this factor.
_AMPLE, _OUTGROWN = 20_000, 3


def advance(
    connection: Connection, settings: Settings, run_id: int, say: Callable[[str], None], wait: bool = True
) -> int | None:
    """Begin each stage that is due. Returns the side run that has jobs to do, or None if no stage has any."""
    while stage := stored.locked_stage(connection, run_id, wait):
        if is_new := (own := existing_side_run(connection, run_id, stage)) is None:
            own = side_run(connection, run_id, stage)
            _begin(connection, stage, run_id, own, model_of_run(connection, settings, run_id))
        assert own
        stored.revive_cancelled(connection, run_id, own)
        if progress.count_unfinished(connection, own):
            if is_new:
                say(stage_in_words(stored.adaptations(connection, run_id)[0]))
            return own
        if stored.adaptations(connection, run_id)[0]["paused"]:
            break
        if stage == STAGES[-1]:
            _finish(connection, run_id, model_of_run(connection, settings, run_id), say)
        else:
            stored.set_stage(connection, run_id, STAGES[STAGES.index(stage) + 1])
    return None


def resume(connection: Connection, run_id: int, adapt: bool) -> None:
    """Once a command has added its jobs. With `adapt`, it must not fit a survey with a model settled on a trial run."""
    if (run := run_of(connection, run_id)).stage:
        retry(connection, run_id, None, "download")
    if adapt and (report := run.adaptation) and report["stars"] < _AMPLE:
        stars = sum(progress.count_states(connection, run_id).values())
        if stars >= max(_OUTGROWN * report["stars"], LEAST_PILOT):
            raise UsageError(
                f"The run {run.name} settled its model on {plural(report['stars'], 'star')}, and would now have "
                f"{stars:,}. To adapt to them all, name a new run with --run, or first use "
                f"{command('delete', '--run', run.name)}. To keep its model, name it and leave out --adapt."
            )


def advance_all(database: Engine, settings: Settings) -> Iterator[str]:
    """For a scheduler. Gives a sentence on each thing that happens."""
    with database.connect() as connection:
        adapting = stored.adapting_runs(connection)
    for run_id in adapting:
        with database.begin() as connection:
            advance(connection, settings, run_id, (sentences := list[str]()).append, wait=False)
        yield from sentences


def _begin(connection: Connection, stage: str, run_id: int, own: int, base: "Bundle") -> None:
    from ...models.adaptation.assembly import assembled, without_unadapted
    from ...models.adaptation.pilot import choose_pilot

    if stage == "pilot":
        if len((stars := stored.candidates(connection, run_id))["id"]) >= LEAST_PILOT:
            set_model(connection, own, without_unadapted(base))
            stored.enqueue_pilot(connection, own, stars["id"][choose_pilot(stars, base.settings)].astype(int).tolist())
    elif stage == "training":
        stored.enqueue_training(connection, run_id, own)
    elif trained := {name: each for name, each in _networks(connection, run_id).items() if not each[0].get("failure")}:
        if stage == "trial":
            set_model(connection, own, without_unadapted(assembled(base, list(trained.values()), {})))
            stored.enqueue_trial(connection, run_id, own, list(trained))
        else:
            add_jobs(connection, own, [NewJob(name, (), stage) for name in trained])


def _networks(connection: Connection, run_id: int) -> dict[str, tuple[Record, "Arrays"]]:
    """By the name of its jobs: all that is known so far of each network, and its new arrays."""
    from ...models.spectra.bundle import unpack_arrays

    networks: dict[str, tuple[Record, Arrays]] = {}
    for name, record, arrays in stored.steps(connection, run_id, "training"):
        networks[name] = (record, unpack_arrays(name, arrays)) if arrays else (record | {"failure": "too_few"}, {})
    for name, verdict, _ in stored.steps(connection, run_id, "verdict"):
        networks[name][0].update(verdict)
    # A network keeps the rounds that it had finished before one failed.
    untrained = {k: error for k, error in stored.errors(connection, run_id, ["training"]).items() if k not in networks}
    for name, error in (untrained | stored.errors(connection, run_id, ["verdict"])).items():
        telescope, _, network = name.partition(" ")
        networks[name] = {"telescope": telescope, "network": network, "failure": "error", "error": error}, {}
    return dict(sorted(networks.items()))


def _finish(connection: Connection, run_id: int, base: "Bundle", say: Callable[[str], None]) -> None:
    from ...models.adaptation.assembly import assembled

    networks, unfitted = (
        list(_networks(connection, run_id).values()),
        stored.errors(connection, run_id, ["pilot", "trial"]),
    )
    for record, _ in networks:
        record.setdefault("failure", "untried")
    provenance = {"apobin": code_version(), "run": run_of(connection, run_id).name, "labels": "own"}
    set_model(connection, run_id, model := assembled(base, networks, provenance))
    report: dict[str, Any] = {
        "is_adapted": model is not base,
        "stars": sum(progress.count_states(connection, run_id).values()),
        "pilot": sum(progress.count_states(connection, existing_side_run(connection, run_id, "pilot")).values()),
        "unfitted": len(unfitted),
        "example": next(iter(unfitted.values()), None),
        "networks": [record for record, _ in networks],
    }
    stored.finish(connection, run_id, report)
    drop_unused_models(connection)
    outcome = "the adapted model" if report["is_adapted"] else "the old model"
    reason = "" if report["pilot"] else "is too small to adapt its model, and "
    say(f"The run {provenance['run']} {reason}now fits its stars with {outcome}.")
