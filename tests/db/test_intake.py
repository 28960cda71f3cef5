"""Which jobs run first, and which run again."""

import one_job

from apobin.db import intake, jobs
from apobin.db.intake import NewJob


def test_smaller_requests_run_first_and_a_larger_one_does_not_demote_them(db):
    survey = [f"{n:03}" for n in range(100)]
    db.enqueue(*survey)
    db.enqueue(*survey[50:60])
    db.enqueue("099")
    db.enqueue(*survey)
    names = dict(db.rows("SELECT id, apogee_id FROM jobs"))
    assert [names[job_id] for job_id in db(one_job.mark_queued, "queue", 12, None)] == ["099", *survey[50:60], "000"]


def test_enqueueing_again_revives_failures_unless_only_new_stars_are_wanted(db):
    db.enqueue("done", "failed", "running")
    db.store(db.claim())
    db(jobs.fail, db.claim(), "unreadable", "cut short")
    db.claim()
    stars = ("done", "failed", "new", "running")
    assert db.enqueue(*stars, new_only=True) == 1
    assert db.states() == {"done": "done", "failed": "failed", "new": "waiting", "running": "running"}
    db.enqueue(*stars)
    assert db.states() == {"done": "done", "failed": "waiting", "new": "waiting", "running": "running"}
    assert db.rows("SELECT attempts, cause, error FROM jobs WHERE apogee_id = 'failed'") == [(0, None, None)]


def test_files_that_change_during_a_fit_void_it(db):
    db.enqueue("a")
    outdated = db.claim()
    db.enqueue("a", fingerprint="second")
    current = db.claim()
    assert (db.store(outdated, teff=1.0), db.store(current, teff=2.0)) == (False, True)
    assert db.rows("SELECT teff FROM sb2") == [(2.0,)]


def test_only_facts_that_change_a_result_fit_a_star_again(db):
    def refitted(**facts):
        return db.enqueue("a", facts=facts) and db.store(db.claim())

    assert refitted(parallax=5.0)
    assert not refitted(parallax=5.0, survey_teff=5000.0)
    assert not refitted()
    assert refitted(parallax=6.0)
    assert refitted(parallax=6.0, known_period=3.0)


def test_tables_add_up_and_headers_fill_only_their_gaps(db):
    db.enqueue("a", facts={"ra": 10.0, "h_mag": 9.0, "telluric": True})
    db.enqueue("a", facts={"ra": 11.0, "gaia_id": 2**62 + 1})
    job = db.claim()
    assert (job.facts["h_mag"], job.facts["gaia_id"]) == (9.0, 2**62 + 1)
    db.store(job, facts={"ra": 99.0, "dec": -5.0, "h_mag": 8.0, "h_mag_err": 0.5})
    assert db.rows('SELECT ra, "dec", h_mag, h_mag_err, telluric FROM targets') == [(11.0, -5.0, 9.0, None, True)]


def test_a_stream_of_several_batches_arrives_whole(db, monkeypatch):
    monkeypatch.setattr(intake, "_BATCH", 4)
    sources = {f"star {n}": [f"line\nbreak {n}", "NULL", "\u00e9toile"] for n in range(10)}
    assert db(intake.add_jobs, 1, (NewJob(name, paths, "first") for name, paths in sources.items())) == (10, 10)
    assert db(intake.known_sources, 1, list(sources), False) == sources


def test_a_new_run_inherits_files_but_not_those_that_never_gave_a_result(db):
    db.fitted("good")
    db.enqueue("bad")
    db(jobs.fail, db.claim(), "unreadable", "cut short")
    second = db.new_run("second")
    assert db(intake.known_sources, second, ["good", "bad"], True) == {"good": ["good.fits"]}
    assert db(intake.known_sources, second, ["good", "bad"], False) == {}
