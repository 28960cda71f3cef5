"""From a star's name to its fit, against an archive, a SkyServer and a name service on loopback."""

import json

import pytest
from mock_sdss import CATALOG, GAIA, PAIR, SINGLE, STARS, catalog_of, row_of
from servers import rows

import apobin as api
from apobin.survey.archive import catalogs
from apobin.survey.archive.paths import Archive, apstar_path, mwm_visit_path
from apobin.survey.archive.star_names import is_star_name, parse_name
from apobin.workflows.finding.releases import Release
from apobin.workflows.setup.settings import Settings

# Barnard's star: where 2MASS saw it, and its proper motion.
FAST = {"RA": 269.452044, "DEC": 4.694597, "GAIAEDR3_PMRA": -801.55, "GAIAEDR3_PMDEC": 10362.39}


@pytest.mark.parametrize(
    "name",
    [PAIR, "2MASS J00000010+0000000", str(GAIA), f"Gaia DR3 {GAIA}", "292.1023 -0.2522", "19:28:24.55 -00:15:07.9",
     "19h28m24.55s -0d15m07.9s", "KIC 6778289"],
)  # fmt: skip
def test_a_star_is_fitted_from_its_name_and_the_catalog_is_fetched_once(sdss, apobin, tmp_path, name):
    done = apobin("fit", name, "--json", "--jobs=1")
    result = json.loads(done.out)
    assert (result["apogee_id"], result["class"], result["gaia_id"]) == (PAIR, "sb2", GAIA)
    assert result["delta_mag"] is not None and "Fetching the catalog of DR17" in done.err
    assert sum(path.stat().st_size for path in (tmp_path / "home/catalogs").iterdir()) < 20_000
    sdss.asked.clear()
    assert apobin("fit", name, "--json", "--jobs=1").out == done.out
    assert [path for path, _ in sdss.asked if not path.startswith("/sesame")] == []


def test_python_and_show_take_names(sdss, apobin):
    assert api.read_target(PAIR).facts.parallax == 4.0
    assert [each.apogee_id for each in api.fit_many([str(GAIA), "10 20"], api.load_model())] == [PAIR, SINGLE]
    assert apobin("show", SINGLE).out.startswith(f"{SINGLE}: single\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["2M23595999+0000000"], "DR17 has no such star"),
        (["10 21"], 'no such star within 5"'),
        (["Nowhere 7"], "SIMBAD knows no such star"),
        (["10 95"], "no position in the sky"),
        ([PAIR, "--release", "dr15"], "There is no release dr15"),
        ([PAIR, "--release", "16"], "allStar-r12-l33.fits: the archive answered 404"),
    ],
)
def test_a_name_that_leads_nowhere_says_why(sdss, apobin, arguments, message):
    done = apobin("fit", *arguments)
    assert done.code != 0 and message in " ".join(done.err.split())


def test_skyserver_spares_the_catalog_and_its_answers_are_kept(sdss):
    release = Release(Settings.from_environment(), skyserver=f"{sdss.url}/sql")
    for _ in range(2):
        (star,), (error,) = release.stars([PAIR, "2M23595999+0000000"])
        assert star.sources == [
            f"https://data.sdss.org/sas/dr17/apogee/spectro/redux/dr17/stars/apo25m/K06/apStar-dr17-{PAIR}.fits"
        ]
        assert (star.facts["gaia_id"], star.facts["parallax"], star.facts["h_mag"]) == (GAIA, 4.0, 10.0)
        assert "no such star" in str(error) and len(sdss.asked) == 2


def test_run_takes_a_name_or_a_whole_release(sdss, database, apobin):
    assert apobin("run", "KIC 6778289", "--jobs=1").code == 0
    assert rows(database, "SELECT apogee_id, parallax FROM sb2 JOIN targets USING (apogee_id)") == [(PAIR, 4.0)]
    done = apobin("run", "--release", "dr17", "--jobs=1")
    assert "2 stars of DR17 pass the cuts. Their spectra are about 6 MB" in " ".join(done.err.split())
    assert rows(database, "SELECT count(*) FROM results") == [(2,)]
    assert [path for path, _ in sdss.asked].count(CATALOG) == 1


@pytest.mark.parametrize(
    "text",
    [
        "00 01 00.56 - 00 15 08.0",
        "00 01 00.56 \u2212 00 15 08.0",
        "00h01m00.56s \u221200\u00b015\u203208.0\u2033",
        "00h 01m 00.56s, -00\u00b0 15' 08.0\"",
        "00\u02b001\u1d5000\u02e2.56 \u201300\u00b015\u201908\u2033.0",
        "00\u00a001\u00a000.56\u00a0-00\u00a015\u00a008.0,",
        "00:01:00.56-00:15:08.0",
        "0.252333\u00b0 - 0.252222\u00b0",
        "(0.252333, -0.252222)",
    ],
)
def test_a_position_as_people_write_it_keeps_its_sign(text):
    assert parse_name(text).position == pytest.approx((0.252333, -0.252222), abs=1e-6)


@pytest.mark.parametrize("text", [f"{PAIR},", f"\u00a0{PAIR};", f"['{PAIR}',", f"2MASS\u00a0J{PAIR[2:]}\u200b"])
def test_an_id_copied_from_a_list(text):
    assert parse_name(text).apogee_id == PAIR


@pytest.mark.parametrize("command", [("fit", "--json", "--jobs=1"), ("enqueue", "--dry-run")])
def test_bad_names_among_good_ones_are_reported_and_the_rest_go_on(sdss, apobin, command):
    bad = ["apogee_id", "2M0000001+000", "10 95", "12 61 00 +10 00 00"]
    done = apobin(*command, bad[0], f"{SINGLE},", *bad[1:], ",", "KIC\u00a06778289,")
    assert (done.code, SINGLE in done.out, PAIR in done.out) == (1, True, True)
    assert [line.split(": ")[1] for line in done.err.splitlines() if line.startswith("error")] == bad


@pytest.mark.parametrize("skyserver", [False, True])
def test_a_fast_star_is_found_at_another_epoch_and_a_still_one_there_is_not(sdss, skyserver):
    unknown = dict.fromkeys(("GAIAEDR3_PMRA", "GAIAEDR3_PMDEC"), float("nan"))
    sdss.rows = [row_of("barnard", **FAST), row_of("unmeasured", RA=50.0, DEC=9.996, **unknown), row_of("still")]
    sdss.files[CATALOG] = catalog_of(sdss.rows)
    # The second was seen by 2MASS 1.8 years before J2000. The third would be the last star, if that moved.
    sdss.files["/sesame/SNV?Fast"] = b"%J 50.0 +10.0 = 03:20\n%J.E [0.1 0.1 90]\n%P 0.0 8000.0 [0.1 0.1 0] A\n"
    sdss.files["/sesame/SNV?Other"] = b"%J 100.0 +50.004 = 06:40\n%P 0.0 8000.0 [0.1 0.1 0] A\n"
    archive = Archive() if skyserver else Archive(sdss.url)
    release = Release(Settings.from_environment(), archive=archive, skyserver=f"{sdss.url}/sql")
    # Gaia DR3's position is 162" from 2MASS's.
    stars, errors = release.stars(["269.448503 4.739420", "Fast", "Other", "269.46 4.7394"])
    assert [star.apogee_id for star in stars] == ["barnard", "unmeasured"]
    assert [str(error).split(":")[0] for error in errors] == ["Other", "269.46 4.7394"]


def test_skyserver_is_tried_again_and_its_failure_explained(sdss, monkeypatch, capsys):
    def found(name):
        release = Release(Settings.from_environment(), skyserver=f"{sdss.url}/sql")
        return release.stars([name])[0][0].apogee_id, capsys.readouterr().err

    fetch = catalogs.download
    monkeypatch.setattr(catalogs, "download", lambda _, *others: fetch(sdss.url + CATALOG, *others))
    sdss.drops = 2
    assert found(PAIR) == (PAIR, "") and CATALOG not in dict(sdss.asked)
    sdss.drops = 99
    name, notes = found(SINGLE)
    assert name == SINGLE and "the connection failed, 4 times over" in notes.partition("Fetching the catalog")[0]


def test_rows_whose_velocity_fit_failed_name_no_file(sdss, apobin):
    failed = {"FILE": "", "NVISITS": 0, "FIELD": "M67", "SNR": 0.0}
    sdss.files[CATALOG] = catalog_of([row_of(PAIR, **failed), row_of(PAIR), row_of(SINGLE, **failed)])
    done = apobin("enqueue", "--release", "dr17", "--dry-run")
    assert done.out == f"{PAIR} {sdss.url}{STARS}/K06/apStar-dr17-{PAIR}.fits\n"
    assert "Passed over 1 that name no file" in done.err
    assert "velocity fit failed" in apobin("fit", SINGLE).err


def test_a_release_suggests_adapting_the_model(sdss, apobin):
    asked = ("enqueue", "--release", "dr17", "--dry-run")
    assert ["--adapt first adapts" in apobin(*asked, *more).err for more in ((), ("--adapt",))] == [True, False]


def test_a_star_is_fitted_and_flagged_where_the_archive_lacks_one_of_its_files(sdss, database, apobin, tmp_path):
    sdss.files[CATALOG] = catalog_of([row_of(PAIR, FIELD="M67", SNR=200.0), row_of(PAIR), row_of(SINGLE)])
    assert "missing_file" in json.loads(apobin("fit", PAIR, "--json").out)["flags"]
    done = apobin("run", PAIR, SINGLE, "--jobs=1")
    assert done.code == 0 and f"fitted without {sdss.url}{STARS}/M67/" in done.err
    flagged = "SELECT apogee_id, class, 'missing_file' = ANY(flags) FROM results ORDER BY 1"
    assert rows(database, flagged) == [(SINGLE, "single", False), (PAIR, "sb2", True)]
    assert apobin("plot", PAIR, "--out", tmp_path).code == 0

    for path in (CATALOG, f"{STARS}/K06/apStar-dr17-{PAIR}.fits"):
        (copy := tmp_path / "mirror" / path[1:]).parent.mkdir(parents=True)
        copy.write_bytes(sdss.files[path])
    offline = apobin("fit", PAIR, "--json", "--offline", "--mirror", tmp_path / "mirror")
    assert "missing_file" in json.loads(offline.out)["flags"]


def test_a_mistyped_path_is_not_taken_for_a_name():
    assert not any(map(is_star_name, ("spectra", "data/2M1", "apStar-r8-2M1.fits", "my_stars")))
    assert parse_name("x' OR 1=1 --").apogee_id is None


@pytest.mark.parametrize(
    ("telescope", "expected"),
    [
        ("apo25m", "dr13/apogee/spectro/redux/r6/stars/apo25m/4263/apStar-r6-X.fits"),
        ("apo25m", "dr14/apogee/spectro/redux/r8/stars/apo25m/4263/apStar-r8-X.fits"),
        ("apo1m", "dr14/apogee/spectro/redux/r8/stars/apo1m/M67/apStar-r8-X.fits"),
        ("apo25m", "dr16/apogee/spectro/redux/r12/stars/apo25m/M67/apStar-r12-X.fits"),
        ("lco25m", "dr17/apogee/spectro/redux/dr17/stars/lco25m/M67/asStar-dr17-X.fits"),
    ],
)
def test_paths_follow_the_templates_of_sdss_tree(telescope, expected):
    assert apstar_path(expected.rpartition("/")[2], telescope, "M67", 4263) == expected
    assert (
        mwm_visit_path(54459273, "0.6.0") == "dr19/spectro/astra/0.6.0/spectra/visit/92/73/mwmVisit-0.6.0-54459273.fits"
    )
