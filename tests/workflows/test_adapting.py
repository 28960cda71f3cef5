"""A run that adapts its own model."""

import json
import subprocess
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from in_process import work
from other_release import extra_lines, write_survey
from servers import APOBIN, eventually, rows

from apobin.db.jobs import STAGES
from apobin.models.adaptation import rounds, trial
from apobin.models.records.target import NORTH, SOUTH
from apobin.models.spectra.bundle import load_bundle
from apobin.models.training.fixed_neurons import forward
from apobin.workflows.running import adapting
from apobin.workflows.setup.settings import Settings

COUNT = 220


@pytest.fixture(scope="module")
def release(published, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    pairs = write_survey(published, folder / "north", {NORTH: COUNT}) | write_survey(
        published, folder / "south", {SOUTH: 60}
    )
    north, south = ((folder / name / "parallaxes.csv").read_text() for name in ("north", "south"))
    (table := folder / "parallaxes.csv").write_text(north + south.partition("\n")[2])
    return SimpleNamespace(folder=folder, pairs=pairs, options=("--parallaxes", table, "--adapt", "--run", "r"))


@pytest.fixture
def database(database, shared, monkeypatch):
    monkeypatch.setenv("APOBIN_MODEL", str(shared / "published-model"))
    return database


@pytest.fixture
def small(monkeypatch):
    """Sixty stars are enough."""
    monkeypatch.setattr(adapting, "LEAST_PILOT", 50)
    monkeypatch.setattr(rounds, "LEAST_STARS", 25)
    monkeypatch.setattr(trial, "LEAST_ON_TRIAL", 5)


def stage_of(database):
    return dict(rows(database, "SELECT name, stage FROM runs")).get("r")


def work_until(database, stage=None):
    """As a scheduler and a worker would."""
    while stage_of(database) != stage:
        work(database)
        list(adapting.advance_all(database, Settings.from_environment()))


def test_each_telescope_gets_its_model_and_every_star_is_fitted_once(
    database, release, small, published, apobin, tmp_path
):
    enqueue = ("enqueue", release.folder, *release.options)
    assert f"Stage 1 of 4: fitting a pilot ({COUNT + 60} stars)" in apobin(*enqueue).err
    work_until(database, "trial")
    assert "Stage 3 of 4" in apobin("status").out and "still adapting" in apobin("model", "save", "m", "--run", "r").err
    assert rows(database, "SELECT count(*) FROM results") == [(0,)]
    work_until(database)
    assert rows(database, "SELECT name, (SELECT count(*) FROM adaptation_steps) FROM runs") == [("r", 0)]
    work(database)
    assert "Enqueued 0 targets" in apobin(*enqueue).out

    assert apobin("model", "save", tmp_path / "saved", "--run", "r").code == 0
    model, labels = load_bundle(tmp_path / "saved"), np.array([5750, 4.45, -0.1, 0.05, 4])
    assert rows(database, "SELECT model_checksum, adapted_from FROM runs") == [
        (model.checksum, published.bundle.checksum)
    ]
    for own, telescope in ((model, NORTH), (model.south, SOUTH)):
        old, new = (forward(each.arrays, "normalized", labels) for each in (published.bundle, own))
        lacking = -old * extra_lines(telescope)[published.continuum.grid_index]
        assert (
            np.std(new - old - lacking) < 0.4 * np.std(lacking) and own.unadapted.checksum == published.bundle.checksum
        )
    found = rows(database, "SELECT apogee_id, class, reduced_chi2, flags FROM results")
    pairs = {name for name, star_class, *_ in found if star_class == "sb2"}
    assert len(pairs - release.pairs) <= 2 and len(pairs & release.pairs) > 0.75 * len(release.pairs)
    assert len(found) == COUNT + 60 and not any("southern" in flags for *_, flags in found)

    # The paper's test is that of a run that never adapts, and its fits are worse.
    apobin("enqueue", release.folder, "--run", "plain", "--limit", 30)
    work(database)
    query = """
        SELECT a.paper_class = b.paper_class, a.delta_chi2, b.delta_chi2, a.reduced_chi2 / b.reduced_chi2
        FROM results a JOIN results b USING (apogee_id) WHERE a.run_id < b.run_id
    """
    same, ours, theirs, ratio = np.transpose(rows(database, query))
    assert same.all() and ours == pytest.approx(theirs, rel=0.1, abs=30) and ratio.max() < 0.9

    status = apobin("status", "--run", "r").out
    assert "The southern main network was adapted to" in status and "apobin model save DIR --run r" in status
    paragraph = " ".join(apobin("cite", "--run", "r").out.split())
    assert "for the southern main network" in paragraph and "model of their own" in paragraph
    assert "was begun without --adapt" in apobin("enqueue", release.folder, "--adapt", "--run", "plain").err


@pytest.mark.parametrize("fault", ["learns_binaries", "raises"])
def test_a_model_that_fails_is_not_used(database, release, small, published, apobin, monkeypatch, fault):
    real = rounds.adapt

    def adapt(model, network, stars, *more):
        if fault == "raises":
            raise MemoryError
        for star, labels in enumerate(stars.labels):
            # Every star is given the light of a companion, as if all that were taken for single were pairs.
            one, two = (
                published.emulator([*labels, *more], [0.0] * n).numpy() for n, more in ((1, ()), (2, (0.68, 3)))
            )
            stars.flux[:, star] += two - one
        return real(model, network, stars, *more)

    monkeypatch.setattr(rounds, "adapt", adapt)
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 1)
    apobin("enqueue", release.folder / "north", *release.options, "--limit", 120)
    work_until(database)
    assert rows(database, "SELECT model_checksum FROM runs") == [(published.bundle.checksum,)]
    reason = "a job failed" if fault == "raises" else "the new one found fewer injected companions"
    assert f"The main network was not adapted: {reason}" in apobin("status").out


def test_a_small_run_says_so_and_goes_on_but_is_not_the_start_of_a_large_one(database, release, apobin):
    assert "too small to adapt" in apobin("enqueue", release.folder, "--adapt", "--limit", 2).err
    work(database)
    state = json.loads(apobin("status", "--json").out)
    assert state["jobs"]["done"] == 2 and state["runs"][0].endswith("-adapted")
    assert "settled its model on 2 stars" in apobin("enqueue", release.folder, "--adapt").err
    assert rows(database, "SELECT count(*) FROM jobs") == [(2,)]


@pytest.mark.parametrize(("cause", "cure"), [("cancelled", "retry"), ("download", "retry"), ("download", "enqueue")])
def test_a_stage_that_was_cut_short_is_not_taken_for_a_finished_one(database, release, apobin, cause, cure):
    apobin("enqueue", release.folder, *release.options)
    if cause == "cancelled":
        apobin("cancel", "--run", "r")
        rows(database, "UPDATE jobs SET state = 'waiting' WHERE id = 1")
    else:
        rows(database, "UPDATE jobs SET state = 'failed', cause = 'download' WHERE run_id > 1")
    for _ in range(2):
        list(adapting.advance_all(database, Settings.from_environment()))
        work(database)
    assert stage_of(database) == "pilot" and "It is paused" in apobin("status").out
    apobin(cure, *(("--run", "r", "--cause", cause) if cure == "retry" else (release.folder, *release.options)))
    stuck = rows(database, "SELECT count(*) FROM jobs WHERE state <> 'waiting' OR cause IS NOT NULL")
    assert stuck == [(int(cause == "cancelled"),)]
    assert apobin("delete", "--run", "r", "--yes").code == 0 and not rows(database, "SELECT FROM runs")


@pytest.mark.slow
def test_a_kill_at_each_stage_loses_nothing(database, release, own_redis, monkeypatch):
    monkeypatch.setenv("APOBIN_BROKER_URL", own_redis.url)
    command = [*map(str, (*APOBIN, "run", release.folder / "north", *release.options))]
    begun = (
        "SELECT task, count(*) FROM jobs JOIN runs ON runs.id = run_id WHERE state IN ('running', 'done') GROUP BY 1"
    )
    done = "SELECT id, claim FROM jobs WHERE state = 'done'"
    for stage in (*STAGES, None):
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as run:
            eventually(lambda: stage in dict(rows(database, begun)) or run.poll() is not None, 120, 0.02)  # noqa: B023
            for process in (run, *run.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        assert stage_of(database) == stage
        finished = rows(database, done)
        rows(database, "UPDATE jobs SET lease_until = now()")
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert f"{COUNT} done, 0 failed" in printed and "The main network was adapted to" in printed
    assert set(finished) <= set(rows(database, done))
