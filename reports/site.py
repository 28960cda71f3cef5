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
from ..models.flags import TARGET_FLAGS
from ..models.results import CLASSES
from .exports import as_text
from .names import file_name
from .survey_plots import FIGURES, Rows, draw_survey

# The table's columns, with the decimals of those that are numbers.
COLUMNS = {
    "apogee_id": None, "class": None, "paper_class": None, "teff": 0, "logg": 2, "feh": 2, "q_spec": 2, "q2": 2,
    "q3": 2, "q_dyn": 2, "delta_chi2": 0, "f_imp": 2, "n_visits": 0, "period": 3, "e": 3, "flags": None,
}  # fmt: skip
TARGETS = "targets"


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _write_page(path: Path, title: str, body: Iterable[str]) -> None:
    head = '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    parts = [head, f"<title>{escape(title)}</title><style>{_asset('site.css')}</style><h1>{escape(title)}</h1>", *body]
    path.write_text("\n".join(parts) + "\n", encoding="utf-8")


def _table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = (f"{cell:.9g}" if isinstance(cell, float) else as_text(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    return "<table>" + line("th", headings) + "".join(line("td", row) for row in rows) + "</table>"


def _image(path: Path, text: str) -> str:
    return f'<img src="{quote(path.name)}" alt="{escape(text)}">'


def write_target_page(folder: Path, record: dict[str, Any], figures: Sequence[Path]) -> None:
    """`record` is the result as `--json` prints it, and `figures` lie in the same folder as the page."""

    def described(values: dict[str, Any]) -> str:
        known = [(key, value) for key, value in values.items() if key in GLOSSARY and value not in (None, [])]
        return _table(("name", "value", "meaning"), [(key, value, GLOSSARY[key].comment) for key, value in known])

    body = ['<p><a href="../index.html">All targets</a></p>']
    body += [f"<p><b>{escape(flag)}</b>: {escape(TARGET_FLAGS[flag])}</p>" for flag in record["flags"]]
    body += [_image(path, path.stem) for path in figures] + ["<h2>Result</h2>", described(record)]
    if record["orbit"]:
        body += ["<h2>Orbit</h2>", described(record["orbit"])]
    for key in ("models", "visits"):
        names = [name for name in next(iter(record[key]), ()) if any(row[name] is not None for row in record[key])]
        body += [f"<h2>{key.title()}</h2>", _table(names, [[row[name] for name in names] for row in record[key]])]
    _write_page(folder / f"{file_name(record['apogee_id'])}.html", f"{record['apogee_id']}: {record['class']}", body)


def write_index(folder: Path, state: dict[str, Any], rows: Rows, with_pages: Sequence[str]) -> Path:
    """`state` is the summary of `apobin status`."""
    counts = Counter(row["class"] for row in rows)
    jobs = ", ".join(f"{count:,} {name}" for name, count in state["jobs"].items() if count)
    body = [f"<p>Jobs: {jobs or 'none'}. Solved orbits: {state['orbits']:,}.</p>"]
    body.append(_table(CLASSES, [[counts[name] for name in CLASSES]]))
    if state["failures"]:
        body += [
            "<h2>Failures</h2>",
            _table(("cause", "jobs", "example"), [list(f.values()) for f in state["failures"]]),
        ]
    body += ["<h2>Candidates</h2>", _candidates(rows, with_pages), "<h2>The survey</h2>"]
    for name, path in draw_survey(rows, folder).items():
        title, needs, _ = FIGURES[name]
        body.append(_image(path, title) if path else f"<p>{title}: not drawn, since it takes {needs}.</p>")
    _write_page(folder / "index.html", f"apobin: {', '.join(state['runs']) or 'no runs'}", body)
    return folder / "index.html"


def _candidates(rows: Rows, with_pages: Sequence[str]) -> str:
    """Every star that is not plainly single. The page draws a hundred rows at a time."""
    pages = {apogee_id: f"{TARGETS}/{quote(file_name(apogee_id))}.html" for apogee_id in with_pages}

    def value(cell: Any, digits: int | None) -> Any:
        return as_text(cell) if digits is None else None if cell is None else round(cell, digits)

    data = {
        "columns": [
            {"name": name, "digits": digits, "help": GLOSSARY[name].comment} for name, digits in COLUMNS.items()
        ],
        "rows": [
            [*(value(row[name], digits) for name, digits in COLUMNS.items()), pages.get(row["apogee_id"])]
            for row in rows
            if {row["class"], row["paper_class"]} != {"single"} or row["apogee_id"] in pages
        ],
    }
    # With no "<" in it, the data cannot close its element.
    embedded = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    options = "".join(f"<option>{name}</option>" for name in CLASSES)
    return f"""
<p><label>Class <select id="class"><option value="">any</option>{options}</select></label>
<label>Filter <input id="filter" size="40" placeholder="an id or flag, -flag, or teff>6000"></label>
<button id="previous">Previous</button> <button id="next">Next</button> <span id="count" role="status"></span></p>
<div class="wide"><table id="candidates"><thead><tr></tr></thead><tbody></tbody></table></div>
<script id="data" type="application/json">{embedded}</script>
<script>{_asset("site.js")}</script>"""
