"""Eclipses and other velocities through the commands and the database, and plans from what is stored."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_sun
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from in_process import work
from invented import SUN, simulate
from servers import rows

from apobin.survey.spectra.apstar_writer import write_apstar

MANUAL = (Path(__file__).parents[2] / "docs/orbits.md").read_text()
STAR, SEASON = "2M19282456+4215080", ("--from", "2024-06-01", "--to", "2024-08-31")


def test_the_manuals_eclipsing_pair(shared, wide_folder, apobin, tmp_path):
    (tmp_path / "eclipse.csv").write_text(re.search(r"```csv\n(.*?)```", MANUAL, re.DOTALL)[1])
    options = ("--periods", tmp_path / "eclipse.csv", "--format", "latex", "--out", tmp_path, "--model", wide_folder)
    assert apobin("export", shared / "spectra/dwarfs" / STAR, *options).code == 0
    masses = re.findall(r"from the orbit .*\$([\d.]+) \\pm", (tmp_path / f"{STAR}.tex").read_text())
    # From the published K1, K2 and e.
    assert list(map(float, masses)) == pytest.approx([1.51, 1.09], rel=0.05)


def test_a_run_keeps_other_velocities_and_plans_from_its_orbits(toy, database, apobin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "spectra").mkdir()
    own, later = 57000 + 3.1 * np.arange(3), 57300 + np.random.default_rng(0).uniform(0, 200, 14)
    joined, lone, steady = (f"2M1928245{n}+4215080" for n in range(3))

    def motion(times):
        return 30 * np.sin(2 * np.pi * (times - 57000) / 11.3) - 9

    for name, velocities in ((joined, motion(own)), (lone, motion(own)), (steady, [-9] * 3)):
        target = simulate(toy, SUN, np.array(velocities)[:, None])
        write_apstar(type(target)(**vars(target) | {"apogee_id": name}), folder)
    times = np.concatenate([later, own[:1], later])
    table = {"apogee_id": [joined] * 15 + [steady] * 14, "mjd": times, "rv": motion(times) + 5, "e_rv": [0.2] * 29}
    table["rv"][15:] = motion(3 * later - 3 * 57000)
    Table(table).write("het.csv")
    assert apobin("enqueue", folder).code == 0
    work(database)
    assert "Enqueued 2 targets" in apobin("enqueue", folder, "--velocities", "het.csv").out
    work(database)
    assert "Enqueued 0 targets" in apobin("enqueue", folder, "--velocities", "het.csv").out

    query = "SELECT period, gamma, offsets[2], instrument_names, flags FROM orbits WHERE apogee_id = :id"
    ((*values, names, flags),) = rows(database, query, id=joined)
    assert values == pytest.approx([11.3, -9, 5], abs=0.5) and names == ["APOGEE", "het"] and "visits_in_table" in flags
    assert rows(database, "SELECT count(*) FROM other_velocities") == [(29,)]
    assert rows(database, "SELECT count(offsets[2]) FROM orbit_samples WHERE apogee_id = :id", id=joined) == [(500,)]
    query = "SELECT secure, 'moves_elsewhere' = ANY(flags) FROM single_stars"
    assert rows(database, query) == [(False, True)]
    assert "Offset of het from APOGEE" in apobin("show", joined).out
    assert "other instruments" in apobin("cite", joined).out.replace("\n", " ")

    Table({"apogee_id": [joined, lone], "period": [11.3, 5000.0]}).write("known.csv")
    known = json.loads(apobin("audit", "--known", "known.csv", "--json").out)["known"]
    assert (known["periods"]["agree"], known["period_ranges"]["differ"]) == (1, [lone])
    assert rows(database, "SELECT count(*) FROM runs") == [(1,)]

    query = "SELECT apogee_id FROM sb1"
    plan = Table(
        list(map(json.loads, apobin("plan", "--query", query, *SEASON, "--site", "APO", "--json").out.splitlines()))
    )
    assert plan[plan["rank"] == 1]["purpose"].tolist() == ["period"] * 3 and (tmp_path / "plan.png").exists()
    turning = plan[plan["purpose"] == "quadrature"]
    assert len(turning) == 6 and np.abs(motion(turning["bmjd"]) + 9).min() > 27
    places = {name: place for name, *place in rows(database, "SELECT apogee_id, ra, dec FROM results")}
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        times, star = Time(plan["utc"].tolist()), SkyCoord([places[name] for name in plan["apogee_id"]], unit="deg")
        frame = AltAz(obstime=times, location=EarthLocation(-105.82 * units.deg, 32.78 * units.deg))
        assert star.transform_to(frame).alt.deg == pytest.approx(plan["altitude"].value, abs=0.6)
        assert get_sun(times).transform_to(frame).alt.deg.max() < -11.5 and plan["altitude"].min() >= 30
    assert plan["night"].tolist() == [each[:10] for each in (times - 19 * units.hour).iso]
    assert "Nothing to observe" in apobin("plan", lone, *SEASON, f"--site={np.copysign(89, -places[lone][1])},0").err


def test_a_plan_for_a_table_of_velocities_needs_no_catalog(shared, apobin, tmp_path):
    done = apobin("plan", shared / "velocities/KIC6778289.csv", *SEASON, "--out", tmp_path, "--epochs", 1)
    assert done.code == 0 and done.out.count("quadrature") == done.out.count("conjunction") == 2
    (tmp_path / "known.csv").write_text("name,period,t0\nKIC6778289,30.1301383,2456732.77\n")
    known = ("--periods", tmp_path / "known.csv")
    assert (
        "eclipse of star 1"
        in apobin("plan", shared / "velocities/KIC6778289.csv", *SEASON, "--out", tmp_path, *known).out
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--from", "June", "--to", "2024-08-31"), "take dates"),
        (("--from", "2024-06-01", "--to", "2034-08-31"), "1099 days"),
        ((*SEASON, "--site", "Mars"), "LATITUDE,LONGITUDE"),
        (SEASON, "no catalog"),
    ],
)
def test_a_wrong_call_for_a_plan(apobin, arguments, words):
    done = apobin("plan", *arguments)
    assert done.code == 2 and words in done.err
