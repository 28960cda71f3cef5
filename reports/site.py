"""A static site that needs no server and no network. Every text from a file is escaped."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..db.glossary import GLOSSARY
from ..models.records.results import CLASSES
from ..models.records.summary import html_table, result_html
from .cells import as_text
from .names import file_name
from .survey_plots import FIGURES, Rows, draw_survey

# The table's columns, with the decimals of those that are numbers.
COLUMNS = {
    "apogee_id": None, "class": None, "secure": None, "paper_class": None, "star_type": None, "p_multiple": 3,
    "teff": 0, "logg": 2, "feh": 2, "q_spec": 2, "q2": 2, "q3": 2, "q_dyn": 2, "delta_chi2": 0, "f_imp": 2,
    "n_visits": 0, "period": 3, "e": 3, "flags": None,
}  # fmt: skip
TARGETS = "targets"


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def page(title: str, body: Iterable[str]) -> str:
    head = '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    parts = [head, f"<title>{escape(title)}</title><style>{asset('site.css')}</style><h1>{escape(title)}</h1>", *body]
    return "\n".join(parts) + "\n"


def _table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(name: str, value: Any) -> str:
        digits = {"bmjd": 4, "chi2": 0, "teff": 0, "snr": 0}.get(name, 2)
        return f"{value:.{digits}f}" if isinstance(value, float) else as_text(value)

    return f'<div class="wide">{html_table(headings, ([*map(cell, headings, row)] for row in rows))}</div>'


def _image(path: Path, text: str) -> str:
    return f'<img src="{quote(path.name)}" alt="{escape(text)}">'


def details(record: dict[str, Any]) -> str:
    """The models and the visits, folded away."""
    parts = []
    for key in filter(record.get, ("models", "visits")):
        names = [name for name in record[key][0] if any(row[name] is not None for row in record[key])]
        table = _table(names, [[row[name] for name in names] for row in record[key]])
        parts.append(f"<details><summary>{key.title()}</summary>{table}</details>")
    return "".join(parts)


def write_target_page(folder: Path, record: dict[str, Any], figures: Sequence[Path]) -> None:
    """`record` is the stored result, and `figures` lie in the same folder as the page."""
    images = "".join(_image(path, path.stem) for path in figures)
    body = [
        '<p><a href="../index.html">All targets</a></p>',
        f'<div class="star"><div>{result_html(record)}</div><div>{images}</div></div>{details(record)}',
    ]
    title = f"{record['apogee_id']}: {record.get('review') or record['class']}"
    (folder / f"{file_name(record['apogee_id'])}.html").write_text(page(title, body), encoding="utf-8")


def write_index(folder: Path, state: dict[str, Any], rows: Rows, with_pages: Sequence[str]) -> Path:
    """`state` is the summary of `apobin status`."""
    counts = Counter(row["class"] for row in rows)
    jobs = ", ".join(f"{count:,} {name}" for name, count in state["jobs"].items() if count)
    body = [f"<p>Jobs: {jobs or 'none'}. Solved orbits: {state['orbits']:,}.</p>"]
    if any(row.get("simulated") for row in rows):
        body.append('<p class="verdict">These stars are simulated.</p>')
    secure = Counter(row["class"] for row in rows if row.get("secure"))
    tallies = [[title, *(each[name] for name in CLASSES)] for title, each in (("secure", secure), ("all", counts))]
    body.append(_table(("", *CLASSES), tallies))
    if state["failures"]:
        body += [
            "<h2>Failures</h2>",
            _table(("cause", "jobs", "example"), [list(f.values()) for f in state["failures"]]),
        ]
    body += ["<h2>Stars</h2>", _candidates(folder, rows, with_pages), "<h2>The survey</h2>"]
    for name, path in draw_survey(rows, folder).items():
        title, needs, _ = FIGURES[name]
        body.append(_image(path, title) if path else f"<p>{title}: not drawn, since it takes {needs}.</p>")
    title = f"apobin: {', '.join(state['runs']) or 'no runs'}"
    (folder / "index.html").write_text(page(title, body), encoding="utf-8")
    return folder / "index.html"


def _candidates(folder: Path, rows: Rows, with_pages: Sequence[str]) -> str:
    """The page draws a hundred rows at a time. The plainly single stars lie in a file that it loads when asked."""
    pages = {apogee_id: f"{TARGETS}/{quote(file_name(apogee_id))}.html" for apogee_id in with_pages}

    def value(cell: Any, digits: int | None) -> Any:
        return as_text(cell) if digits is None else None if cell is None else round(cell, digits)

    groups: dict[bool, list[Any]] = {False: [], True: []}
    for row in rows:
        agreed = row["class"] == "single" and row["paper_class"] in ("single", None)
        plain = agreed and not row.get("review") and row["apogee_id"] not in pages
        groups[plain].append(
            [*(value(row.get(name), digits) for name, digits in COLUMNS.items()), pages.get(row["apogee_id"])]
        )
    data = {
        "columns": [
            {"name": name, "digits": digits, "help": GLOSSARY[name].comment} for name, digits in COLUMNS.items()
        ],
        "rows": groups[False],
    }
    (folder / "singles.js").write_text(f"addSingles({json.dumps(groups[True], separators=(',', ':'))});\n")
    # With no "<" in it, the data cannot close its element.
    embedded = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    options = "".join(f"<option>{name}</option>" for name in CLASSES)
    return f"""
<p><label>Class <select id="class"><option value="">candidates</option><option>all</option>
{options}</select></label>
<label>Filter <input id="filter" size="34" placeholder="an id or flag, -flag, teff>6e3, secure=true"></label>
<button id="previous">Previous</button> <button id="next">Next</button> <span id="count" role="status"></span></p>
<div class="wide"><table id="candidates"><thead><tr></tr></thead><tbody></tbody></table></div>
<script id="data" type="application/json">{embedded}</script>
<script>{asset("site.js")}</script>"""
