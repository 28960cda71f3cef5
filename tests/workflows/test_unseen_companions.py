"""A run that holds a dark companion, a faint one, two giants and stars beyond the model, through every output."""

import re
from pathlib import Path

import numpy as np
from in_process import work
from real_lines import GIANT, M_DWARF, M_GIANT, blend, dwarf, lines_of
from servers import rows

from apobin.survey.spectra.apstar_writer import write_apstar

MANUAL = Path(__file__).parents[2] / "docs/orbits.md"


def test_each_kind_reaches_its_catalog_and_the_manuals_query_finds_the_dark_companion(
    shared, second, wide_folder, database, apobin, tmp_path, monkeypatch
):
    monkeypatch.setenv("APOBIN_MODEL", str(wide_folder))
    times = 57000 + np.array([0, 1.1, 3.0, 4.2, 9.1, 12.0, 27.9, 30.2, 33.1])
    motion, sun = np.sin(2 * np.pi * times / 7.3), dwarf(second)
    giant, m_dwarf, m_giant = (lines_of(shared, second, name) for name in (GIANT, M_DWARF, M_GIANT))
    stars = {
        "DARK": ([sun], [55 * motion]),
        "FAINT": ([sun, 0.022 * m_dwarf], [20 * motion, -90 * motion]),
        "GIANTS": ([giant, 0.5 * giant], [11 * motion[:4], -11 * motion[:4]]),
        "MOVES": ([m_giant], [8 * motion[:4]]),
        "STEADY": ([m_giant], [0 * motion[:4]]),
    }
    (folder := tmp_path / "spectra").mkdir()
    for name, (fluxes, velocities) in stars.items():
        write_apstar(blend(second, fluxes, velocities, times=times[: len(velocities[0])], name=name), folder)
    assert apobin("enqueue", folder).code == 0
    work(database)

    assert rows(database, "SELECT apogee_id, class, star_type FROM results ORDER BY 1") == [
        ("DARK", "sb1", "dwarf"),
        ("FAINT", "sb2", "dwarf"),
        ("GIANTS", "sb2", "giant"),
        ("MOVES", "sb1", "other"),
        ("STEADY", "unclassified", None),
    ]
    assert rows(database, "SELECT count(*) FROM visits WHERE apogee_id = 'STEADY'") == [(4,)]
    (query,) = (each for each in re.findall(r"```sql\n(.*?)```", MANUAL.read_text(), re.DOTALL) if "m2_min" in each)
    assert [row[0] for row in rows(database, query)] == ["DARK"]
    (dark,) = rows(database, "SELECT s.m2_min = o.m2_min, light_max < 0.02 FROM sb1 s JOIN orbits o USING (apogee_id)")
    assert dark == (True, True)

    assert "mean of the other visits" in apobin("cite", "MOVES").out.replace("\n", " ")
    assert "faint companion" in apobin("cite", "FAINT").out.replace("\n", " ")
    assert "Range of star 1's velocity" in apobin("show", "STEADY").out
    for command in (
        ("export", tmp_path / "tables", *(f"--format={each}" for each in ("mrt", "latex", "published"))),
        ("export", "MOVES", "--format", "latex", "--out", tmp_path),
        ("report", tmp_path / "site", "--pages", 0),
        ("plot", "MOVES", "--out", tmp_path),
    ):
        assert apobin(*command).code == 0, command
    assert "Warning" not in apobin("review", "MOVES", "--class", "sb1").err
    assert apobin("review", "FAINT", "--class", "sb1").code == 0
    assert rows(database, "SELECT light_max, m2_min FROM sb1 WHERE apogee_id = 'FAINT'") == [(None, None)]
