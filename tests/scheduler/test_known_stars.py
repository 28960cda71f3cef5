"""What happens to a star that has a result, when its files change."""

import json
import os
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from in_process import work
from servers import rows
from spectrum_files import ID, Writer

import apobin as api
from apobin.models.spectra.bundle import save_bundle


@pytest.fixture
def model(toy, database, tmp_path, monkeypatch):
    """The toy model, taken for a real one, so that it fits files that are not marked as simulated."""
    engine = type(toy)(replace(toy.bundle, settings=replace(toy.settings, synthetic=False)))
    save_bundle(engine.bundle, tmp_path / ".model")
    monkeypatch.setenv("APOBIN_MODEL", str(tmp_path / ".model"))
    return engine


@pytest.fixture
def run(apobin, database, model, tmp_path):
    """`old` has two visits of a star, and `new` a third."""
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
    Writer(model).apstar(tmp_path / "old/star.fits", 12)
    Writer(model).apvisit(tmp_path / "new/visit.fits")
    fits.setval(tmp_path / "new/visit.fits", "JD-MID", value=2457565.81)

    def run(*arguments):
        done = apobin("enqueue", *arguments)
        work(database)
        return done

    run(tmp_path / "old")
    return run


def visits(database):
    return rows(database, "SELECT n_visits FROM results JOIN single_stars USING (apogee_id, run_id)")


def test_new_visits_join_the_known_ones_and_replacing_needs_a_flag(run, database, tmp_path):
    run(tmp_path / "new")
    assert visits(database) == [(3,)]
    run(tmp_path / "new", "--replace")
    assert visits(database) == [(1,)]


def test_the_fuller_result_stays_if_its_files_are_gone(run, database, apobin, tmp_path):
    shutil.rmtree(tmp_path / "old")
    run(tmp_path / "new")
    assert visits(database) == [(2,)]
    assert "kept its result from 2 visits" in " ".join(apobin("status").out.split())


@pytest.mark.parametrize("corrected", ["a/star.fits", "z/star.fits", "z/star-fixed.fits"])
def test_a_corrected_file_replaces_the_older_one_with_a_note(run, database, apobin, tmp_path, corrected):
    old, new = tmp_path / "old/star.fits", tmp_path / corrected
    new.parent.mkdir()
    with fits.open(shutil.copy(old, new), "update") as file:
        file[1].data = np.roll(file[1].data, 2, axis=-1)
    os.utime(old, (1000, 1000))
    ((before,),) = rows(database, "SELECT v1 FROM results")
    run(new)
    ((after,),) = rows(database, "SELECT v1 FROM results")
    assert after - before == pytest.approx(2 * 4.142, abs=0.2)
    note = f"used {new} in place of {old}"
    together = apobin("fit", old, new, "--json")
    assert json.loads(together.out)["v1"] == after and note in together.err and note in apobin("status").out


def test_a_copy_needs_no_note_and_one_local_file_does_not_stand_for_two_of_the_archive(run, database, tmp_path):
    run(shutil.copy(tmp_path / "old/star.fits", tmp_path / "new/star.fits"))
    assert rows(database, "SELECT state, file_notes FROM jobs") == [("done", None)]
    urls = [f"http://127.0.0.1:1/{field}/star.fits" for field in ("K06", "M67")]
    rows(database, "UPDATE jobs SET sources = :urls", urls=urls)
    run(tmp_path / "old")
    assert rows(database, "SELECT sources FROM jobs") == [([*urls, str(tmp_path / "old/star.fits")],)]


def test_simulated_stars_beside_a_real_one_are_told_of_and_reached_by_their_run(run, apobin, survey, tmp_path):
    done = apobin("run", *list(survey.files.values())[8:11], "--run", "mock stars", "-j", 1)
    assert "The catalogs leave out the 3 simulated stars of the run mock stars" in done.err
    assert "leave out the 3 simulated" in apobin("status").out
    suggested = shlex.split(done.out.splitlines()[-1])
    assert suggested[:4] == ["apobin", "sql", "--run", "mock stars"]
    pairs = "SELECT apogee_id, teff FROM sb2 JOIN runs ON id = run_id"
    assert [len(apobin(*start, pairs, "--csv").out.splitlines()) - 1 for start in (["sql"], suggested[1:4])] == [0, 3]
    assert apobin("export", tmp_path / "out", "--query", pairs, "--run", "mock stars", "--format", "ecsv").code == 0
    for table in (Table.read(tmp_path / "out/query.ecsv"), api.query(pairs, run="mock stars")):
        assert (len(table), table["teff"].unit) == (3, "K")
    assert apobin("sql", "--run", "mock stars", "--write", "DELETE FROM sb2").code == 2


def test_a_mixed_run_is_not_called_simulated_as_a_whole(run, database, apobin, survey, tmp_path):
    run(next(iter(survey.files.values())))
    (name,) = rows(database, "SELECT name FROM runs")[0]
    apobin("report", tmp_path / "site", "--run", name, "--pages", 0)
    assert "1 of these 2 stars are simulated" in (tmp_path / "site/index.html").read_text()
    assert "Some of these stars are simulated" in apobin("export", tmp_path, "--run", name, "--format", "mrt").err
    assert (tmp_path / "single_stars.mrt").read_text().startswith("Title: PARTLY SIMULATED: ")
    assert "2 stars (1 of them simulated)" in apobin("audit", "--run", name).out


def test_a_failed_refit_marks_the_old_row_until_one_succeeds(run, database, tmp_path):
    whole = (tmp_path / "old/star.fits").read_bytes()
    for content, stale in ((whole[:40_000], True), (whole, False)):
        (tmp_path / "old/star.fits").write_bytes(content)
        run(tmp_path / "old")
        assert rows(database, "SELECT 'stale' = ANY(flags) FROM single_stars") == [(stale,)]


def test_another_path_to_the_same_files_repeats_nothing(run, tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(tmp_path / "old")
    monkeypatch.chdir(tmp_path / "new")
    assert all("Enqueued 0" in run(path).out for path in ("../old", tmp_path / "link"))


def test_files_that_are_no_spectra_are_no_stars(run, database, tmp_path):
    (tmp_path / "old/empty.fits").touch()
    (tmp_path / "old/page.fits").write_text("<html>503</html>")
    fits.PrimaryHDU(np.ones((9, 9))).writeto(tmp_path / "old/image.fits")
    done = run(tmp_path / "old")
    assert all(name in done.err for name in ("empty.fits", "page.fits", "image.fits"))
    assert rows(database, "SELECT apogee_id, state FROM jobs") == [(ID, "done")]


def test_simulated_stars_stay_out_of_a_real_catalog(run, database, survey, apobin, tmp_path):
    run(survey.folder, "--limit", 2, "--run", "trial")
    assert rows(database, "SELECT apogee_id FROM single_stars") == [(ID,)]
    for options, count, simulated in (([], 1, False), (["--run", "trial"], 2, True)):
        apobin("export", tmp_path / "out", "--format", "fits", *options)
        table = Table.read(tmp_path / "out/single_stars.fits")
        assert (len(table), table.meta["SIMULATE"]) == (count, simulated)


def test_a_deleted_run_gives_way_to_the_one_before_and_runs_compare(run, database, apobin, tmp_path):
    run(tmp_path / "old", "--run", "a")
    run(tmp_path / "old", tmp_path / "new", "--run", "b")
    assert "1 star in both runs, of which 0 changed" in apobin("compare", "a", "b").out
    asked = apobin("delete", "--run", "b")
    assert (asked.code, "holds 1 result" in asked.out, visits(database)) == (2, True, [(3,)])
    assert apobin("delete", "--run", "b", "--yes").code == 0
    assert visits(database) == [(2,)]


def test_a_new_parallax_never_keeps_the_old_ones_error(run, database, tmp_path):
    for table, has_error in (("parallax,parallax_err,h_mag\n{},9,0.1,9", True), ("parallax\n{},5", False)):
        (tmp_path / "parallaxes.txt").write_text("apogee_id," + table.format(ID))
        run(tmp_path / "old", "--parallaxes", tmp_path / "parallaxes.txt")
        known = (
            "SELECT parallax_err IS NOT NULL, delta_mag IS NOT NULL FROM targets JOIN single_stars USING (apogee_id)"
        )
        assert rows(database, known) == [(has_error, has_error)]


def test_a_new_error_of_a_magnitude_fits_the_star_again(run, database, tmp_path):
    def error_after(magnitude_error):
        table = f"apogee_id,parallax,parallax_err,h_mag,h_mag_err\n{ID},9,0.1,9,{magnitude_error}"
        (tmp_path / "parallaxes.txt").write_text(table)
        run(tmp_path / "old", "--parallaxes", tmp_path / "parallaxes.txt")
        return rows(database, "SELECT delta_mag_err, claim FROM results JOIN jobs USING (apogee_id, run_id)")[0]

    (small, _), (large, claims) = error_after(0.02), error_after(0.5)
    assert small < 0.3 < 0.5 < large
    with database.begin() as connection:
        connection.exec_driver_sql("UPDATE jobs SET facts_digest = left(facts_digest, 16)")
    assert error_after(0.5) == (large, claims), "a digest of version 0.2 still matches"
