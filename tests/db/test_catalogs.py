"""The catalogs follow results, reviews and the deletion of runs."""

import numpy as np
import pytest
from sqlalchemy.exc import IntegrityError

from apobin.db import injections, jobs, progress, queries, results, runs, tables
from apobin.models.records.orbit import Interval, Orbit
from apobin.models.records.results import ModelScore
from apobin.models.records.visit import Visit

SOLVED = Orbit(
    "solved", 9, values={"period": Interval(12.5, 0.1, 0.2)}, flags=("long_period",), samples=np.ones((3, 8))
)
VISITS = (Visit(57000.0, 80.0, "one.fits", 1.0, 0.1), Visit(57001.0, 70.0, "two.fits", 2.0, 0.1))


def score(fitted_to, model, chi2, teff):
    return ModelScore(fitted_to, model, chi2, 7000, teff, 4.5, 0.0, 0.0, 3.0)


def test_each_class_has_its_catalog_and_only_solved_orbits_are_listed(db):
    orbits = {"sb1": Orbit("ambiguous", 8), "sb2": SOLVED}
    for star_class in ("single", "sb1", "sb2", "sb2_hidden_third", "sb3", "unclassified"):
        db.fitted(star_class, star_class, orbit=orbits.get(star_class), flags=("low_snr",))
    assert db.catalogs() == [
        ("sb1", "sb1"),
        ("sb2", "orbits"),
        ("sb2", "sb2"),
        ("sb2_hidden_third", "sb2_hidden_third"),
        ("sb3", "sb3"),
        ("single", "single_stars"),
    ]
    assert db.rows("SELECT period, period_plus, k2, flags FROM orbits") == [
        (12.5, 0.2, None, ["low_snr", "long_period"])
    ]


def test_a_refit_leaves_nothing_of_the_result_before(db):
    db.fitted("a", "sb2", orbit=SOLVED, visits=VISITS, models=(score("visits", "sb2", 1.0, 5000.0),))
    names = ("results", "visits", "model_fits", "orbit_fits", "orbit_samples")
    counts = "SELECT " + ", ".join(f"(SELECT count(*) FROM {name})" for name in names)
    assert db.rows(counts) == [(1, 2, 1, 1, 3)]
    db.fitted("a", "single", fingerprint="second", visits=VISITS[:1])
    assert (db.rows(counts), db.catalogs()) == ([(1, 1, 0, 0, 0)], [("a", "single_stars")])


def test_a_result_that_cannot_be_stored_leaves_its_job_running(db):
    db.enqueue("a")
    job = db.claim()
    with pytest.raises(IntegrityError):
        db.store(job, models=(score("visits", "sb2", 1.0, 5000.0),) * 2)
    assert (db.states(), db.rows("TABLE results"), db.catalogs()) == ({"a": "running"}, [], [])


def test_an_overruled_star_takes_that_classs_best_model_and_loses_its_orbit(db):
    models = (
        score("combined", "single", 10.0, 4100.0),
        score("visits", "single", 900.0, 4200.0),
        score("visits", "rotating_single", 800.0, 4300.0),
        score("visits", "sb2", 700.0, 5000.0),
    )
    db.fitted("a", "sb2", teff=5000.0, teff_err=50.0, ra=10.0, models=models, orbit=SOLVED)
    db(results.add_review, "a", "single", "spots", "me")
    assert db.catalogs() == [("a", "single_stars")]
    assert db.rows("SELECT teff, teff_err, ra, reviewed FROM single_stars") == [(4300.0, None, 10.0, True)]
    assert db(progress.count_classes, None) == {"single": 1, "orbits": 0}


def test_the_latest_review_holds_and_a_withdrawal_or_a_note_keeps_the_history(db):
    db.fitted("a", "sb2", teff=5000.0, orbit=SOLVED)
    for star_class in ("sb2", "sb3"):
        db(results.add_review, "a", star_class, "", "me")
    db(results.add_note, "a", "look again", "me")
    assert db.rows("SELECT teff FROM sb3") == [(None,)]
    db(results.add_review, "a", None, "", "me")
    assert db.catalogs() == [("a", "orbits"), ("a", "sb2")]
    assert db.rows("SELECT teff, reviewed FROM sb2") == [(5000.0, False)]
    history = [("sb2", ""), ("sb3", ""), ("sb3", "look again"), (None, "")]
    assert db.rows("SELECT class, note FROM reviews ORDER BY id") == history


def test_a_failure_makes_stale_only_a_result_that_is_older_and_only_once(db):
    second = db.new_run("second")
    db.fitted("older")
    db.enqueue("newer", "older", run=second)
    db.fitted("newer")
    failed = [db.claim(second) for _ in range(2)]
    for job in failed:
        db(jobs.fail, job, "unreadable", "cut short")
    for _ in range(2):
        db(results.mark_stale, [job.id for job in failed])
    assert dict(db.rows("SELECT apogee_id, flags FROM sb2")) == {"older": ["stale"], "newer": []}
    assert db.rows("SELECT apogee_id FROM sb2 WHERE secure") == [("newer",)]


def test_a_class_that_a_review_has_changed_is_not_secure(db):
    db.fitted("a", "sb2", p_companion=0.9, delta_mag_fit=0.4, left_out_visits=("a.fits",))
    assert db.rows("SELECT secure, p_companion, delta_mag_fit FROM sb2") == [(True, 0.9, 0.4)]
    db(results.add_review, "a", "single", "", "me")
    assert db.rows("SELECT secure, p_companion, delta_mag_fit FROM single_stars") == [(False, 0.9, None)]
    assert db.rows("SELECT secure, left_out_visits FROM results") == [(True, ["a.fits"])]


def test_a_runs_own_catalog_ignores_later_runs(db):
    db.fitted("a", "sb2")
    db.fitted("a", "single", run=db.new_run("second"))

    def stars(connection, run_id):
        return [row[0] for batch in queries.batches(connection, tables.CATALOGS["sb2"], run_id) for row in batch]

    assert [db(stars, run_id) for run_id in (None, 1, 2)] == [[], ["a"], []]


def test_simulated_stars_give_way_to_a_real_one_and_return_when_its_run_goes(db):
    db.fitted("mock", simulated=True)
    real = db.new_run("real")
    db.fitted("real", run=real)
    assert db.catalogs() == [("real", "sb2")]
    db(runs.delete_run, real)
    assert db.catalogs() == [("mock", "sb2")]


def test_deleting_a_run_takes_its_injections_and_spares_reviews_and_other_runs(db):
    db.fitted("both", "sb1")
    doomed = db.new_run("doomed")
    db.fitted("both", "sb2", run=doomed, orbit=SOLVED, visits=VISITS)
    db.fitted("only", "single", run=doomed)
    db(results.add_review, "only", "single", "agreed", "me")
    own = db(injections.enqueue, doomed, 4, 40)
    row = {"injection": 1, "q": 0.8, "period": 9.0, "on_real_star": True, "class": "sb2", "flags": []}
    db(results.store_outcomes, [results.Outcome(db.claim(own), results.SideRows(tables.injections, [row]), 0.1)])
    losses = {"results": 2, "orbits": 1, "jobs": 2, "injections": 1, "stars_with_no_other_result": 1}
    assert db(runs.losses, doomed) == losses

    db(runs.delete_run, doomed)
    of_runs = [name for name, table in tables.metadata.tables.items() if "run_id" in table.columns]
    assert [name for name in of_runs if db.rows(f"SELECT 1 FROM {name} WHERE run_id <> 1")] == []
    assert (db.rows("SELECT name FROM runs"), db.catalogs()) == ([("first",)], [("both", "sb1")])
    db.fitted("only", "sb2")
    assert db.rows("SELECT apogee_id, reviewed FROM single_stars") == [("only", True)]
