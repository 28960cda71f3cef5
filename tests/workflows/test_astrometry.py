"""Simulated transits and a real catalog row, through a run and every output."""

import json
import re
import shutil
from pathlib import Path

import pytest
from astropy.table import Table
from in_process import work
from servers import rows

MANUAL = (Path(__file__).parents[2] / "docs/gaia.md").read_text()


def test_workers_need_no_file(database, shared, apobin, tmp_path):
    scans, folder = next((shared / "gaia/datalink").glob("*.fits")), tmp_path / "stars"
    assert apobin("simulate", folder, "--count", 3, "--kind", "dark", "--seed", 2, "--scans", scans, "-j", 1).code == 0
    assert (
        "matched 3 of the 3 stars (3 by Gaia id)"
        in apobin("enqueue", folder, "--astrometry", folder / "astrometry").err
    )
    shutil.rmtree(folder / "astrometry")
    work(database)
    truth = {row["apogee_id"]: row["period"] for row in Table.read(folder / "truth.csv")}
    solved = rows(database, "SELECT apogee_id, period FROM orbits WHERE a0 > 0 AND 'wobble' = ANY(flags)")
    assert solved and [period for _, period in solved] == pytest.approx([truth[name] for name, _ in solved], rel=0.05)
    for query in re.findall(r"```sql\n(.*?)```", MANUAL, re.DOTALL):
        assert rows(database, query)
    star = solved[0][0]
    assert "Semi-major axis of the photocentre" in apobin("show", star).out
    assert "The Gaia mission" in apobin("cite", star).out and "photocentre" in apobin("cite").out
    assert f"{star}-sky.png" in apobin("plot", star, "--out", tmp_path).out
    plan = apobin("plan", star, "--from", "2027-01-01", "--to", "2029-12-01", "--out", tmp_path, "--json")
    assert "quadrature" in [json.loads(line)["purpose"] for line in plan.out.splitlines()]
    for command in (
        ("export", tmp_path / "out", "--format=fits", "--format=latex", "--table=orbits", "--table=gaia_transits"),
        ("report", tmp_path / "site", "--pages", 0),
        ("backup", tmp_path / "backup.zip"),
    ):
        assert apobin(*command).code == 0, command


def test_a_catalog_row_is_stored_and_another_makes_the_job_run_again(database, survey, shared, apobin, tmp_path):
    file, table = next(iter(survey.files.values())), Table.read(shared / "gaia/nss_winn.csv")
    for row, expected in ((0, 1), (0, 0), (1, 1)):
        one = table[row : row + 1]
        one["ra"], one["dec"] = 0.0, 0.0
        one.write(tmp_path / "nss.csv", overwrite=True)
        assert f"Enqueued {expected} target" in apobin("enqueue", file, "--astrometry", tmp_path / "nss.csv").out
        work(database)
        assert rows(database, "SELECT gaia_period, wobble FROM orbit_fits") == [
            (pytest.approx(one["period"][0]), "orbit")
        ]
    assert rows(database, "SELECT count(*) FROM gaia_orbits") == [(1,)]
