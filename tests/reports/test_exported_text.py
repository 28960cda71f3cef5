"""Text comes out of every format whole, or else readable and with a note."""

import csv
import shutil
import subprocess

import pytest
from astropy.table import Table
from servers import rows

TEXTS = [
    "#1 in M67",
    "M\u00fcller",
    "two\nlines",
    "a\n# b\n\nc",
    "\u03b1 Cen\u00a0\u4e2d \u00bd",
    "Stra\u00dfe \u0141\u00f3d\u017a",
]
IN_ASCII = ["#1 in M67", "Muller", "two lines", "a # b c", "alpha Cen \\u4e2d 1/2", "Strasse Lodz"]


@pytest.fixture
def export(database, apobin, tmp_path):
    for text in TEXTS:
        rows(database, "INSERT INTO reviews (apogee_id, reviewer, note) VALUES ('star', 'me', :text)", text=text)
    query = "SELECT note, id FROM reviews ORDER BY id"
    return lambda layout, *others: apobin("export", tmp_path, "--format", layout, *(others or ("--query", query))).err


@pytest.mark.parametrize(
    ("layout", "file", "options", "expected"),
    [
        ("csv", "query.csv", {"encoding": "utf-8"}, TEXTS),
        ("parquet", "query.parquet", {}, TEXTS),
        ("votable", "query.vot", {}, TEXTS),
        ("ecsv", "query.ecsv", {"encoding": "utf-8"}, [*TEXTS[:3], IN_ASCII[3], *TEXTS[4:]]),
        ("fits", "query.fits", {}, IN_ASCII),
        ("mrt", "query.mrt", {"format": "ascii.mrt"}, IN_ASCII),
    ],
)
def test_no_row_or_letter_is_lost_in_silence(export, tmp_path, layout, file, options, expected):
    notes = export(layout)
    if layout == "csv":
        with (tmp_path / file).open(**options) as lines:
            assert [row["note"] for row in csv.DictReader(lines)] == expected
    else:
        assert list(Table.read(tmp_path / file, **options)["note"]) == expected
    assert ("cannot hold all the text of the column note" in notes) == (expected != TEXTS)


def test_a_stored_table_is_spelled_like_a_query(export, tmp_path):
    assert "'M\u00fcller' is written as 'Muller'" in export("fits", "--table", "reviews")
    assert list(Table.read(tmp_path / "reviews.fits")["note"]) == IN_ASCII


def test_latex_prints_accents(export, tmp_path):
    assert "is written as" in export("latex")
    table = (tmp_path / "query.tex").read_text()
    assert r"M{\" u}ller" in table and r"Stra{\ss}e {\L}{\' o}d{\' z}" in table and "?" not in table
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{query}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, check=True)
