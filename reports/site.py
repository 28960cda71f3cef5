"""A static site that needs no server and no network. Every text from a file is escaped."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlencode

from ..models.records.results import CLASSES
from ..models.records.summary import html_table, result_html
from .cells import as_text
from .names import file_name
from .site_table import TARGETS, StarTable, old_files
from .survey_plots import FIGURES, Points, draw_survey

# It also tells a star's page from a user's own file.
_WAY_BACK = '<a href="../index.html">All targets</a>'
_SIMBAD = "https://simbad.cds.unistra.fr/simbad/"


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


def image(path: Path, text: str) -> str:
    """A click opens it at full size. It lies in the page's own folder."""
    return f'<a href="{quote(path.name)}"><img src="{quote(path.name)}" alt="{escape(text)}"></a>'


def details(record: dict[str, Any]) -> str:
    """The comparisons, the models and the visits, folded away."""
    parts = []
    for key in filter(record.get, ("comparisons", "models", "visits")):
        names = [name for name in record[key][0] if any(row[name] is not None for row in record[key])]
        table = _table(names, [[row[name] for name in names] for row in record[key]])
        parts.append(f"<details><summary>{key.title()}</summary>{table}</details>")
    return "".join(parts)


def _simbad_link(record: dict[str, Any]) -> str:
    """By position, or else by the 2MASS name within an APOGEE id."""
    if record.get("simulated"):
        return ""
    if record.get("ra") is not None and record.get("dec") is not None:
        path = "sim-coo?" + urlencode(
            {"Coord": f"{record['ra']:.6f} {record['dec']:+.6f}", "Radius": 5, "Radius.unit": "arcsec"}
        )
    elif name := re.fullmatch(r"2M(\d{8}[+-]\d{7})", record["apogee_id"]):
        path = "sim-id?" + urlencode({"Ident": f"2MASS J{name[1]}"})
    else:
        return ""
    return f' | <a href="{escape(_SIMBAD + path)}" rel="noreferrer">SIMBAD</a>'


def write_target_page(folder: Path, record: dict[str, Any], figures: Sequence[Path]) -> None:
    """`record` is the stored result, and `figures` lie in the same folder as the page."""
    images = "".join(image(path, path.stem) for path in figures)
    body = [
        f"<p>{_WAY_BACK}{_simbad_link(record)}</p>",
        f'<div class="star"><div>{result_html(record)}</div><div>{images}</div></div>{details(record)}',
    ]
    title = f"{record['apogee_id']}: {record.get('review') or record['class']}"
    (folder / f"{file_name(record['apogee_id'])}.html").write_text(page(title, body), encoding="utf-8")


def _old_files(folder: Path) -> Iterator[Path]:
    """What an earlier site has left there, and no file of the user's own."""
    yield from old_files(folder)
    yield from (folder / f"{name}.png" for name in FIGURES)
    for path in folder.glob(f"{TARGETS}/*.html"):
        if _WAY_BACK in (text := path.read_text(encoding="utf-8", errors="replace")):
            images = (unquote(name) for name in re.findall(r'<img src="([^"]+\.png)"', text))
            yield from (path.with_name(name) for name in images if name.startswith(path.stem) and "/" not in name)
            yield path


def write_index(
    folder: Path,
    state: dict[str, Any],
    rows: Iterable[dict[str, Any]],
    with_pages: Sequence[str],
    is_drawn: Callable[[dict[str, Any]], bool] = lambda _: True,
    drawn_stars: str = "stars",
) -> Path:
    """The first page, in place of any earlier site. `state` is the summary of `apobin status`.

    The rows are read once. The figures show those that pass `is_drawn`, which `drawn_stars` puts in words.
    """
    table, points, counts, secure, simulated = StarTable(with_pages), Points(), Counter[str](), Counter[str](), 0
    for row in rows:
        table.add(row)
        if is_drawn(row):
            points.add(row)
        counts[row["class"]] += 1
        secure[row["class"]] += bool(row.get("secure"))
        simulated += bool(row.get("simulated"))
    for path in list(_old_files(folder)):
        path.unlink(missing_ok=True)
    jobs = ", ".join(f"{count:,} {name}" for name, count in state["jobs"].items() if count)
    body = [f"<p>Jobs: {jobs or 'none'}. Solved orbits: {state['orbits']:,}.</p>"]
    if simulated:
        some = f"{simulated:,} of these {counts.total():,} stars are simulated, and have the flag simulated."
        body.append(f'<p class="verdict">{some if simulated < counts.total() else "These stars are simulated."}</p>')
    tallies = {"secure": secure, "all": counts}
    body.append(_table(("", *CLASSES), [[title, *(each[name] for name in CLASSES)] for title, each in tallies.items()]))
    if state["failures"]:
        body += [
            "<h2>Failures</h2>",
            _table(("cause", "jobs", "example"), [list(f.values()) for f in state["failures"]]),
        ]
    scripts = f"<script>{asset('site_filter.js')}</script><script>{asset('site.js')}</script>"
    body += ["<h2>Stars</h2>", table.write(folder), scripts, "<h2>The survey</h2>"]
    body.append(f"<p>The figures show {len(points):,} {escape(drawn_stars)}.</p>")
    figures = draw_survey(points, folder)
    body += [image(path, FIGURES[name][0]) for name, path in figures.items() if path]
    body += [
        "<p>{}: not drawn, since it needs {}.</p>".format(*FIGURES[name][:2])
        for name, path in figures.items()
        if not path
    ]
    title = f"apobin: {', '.join(state['runs']) or 'no runs'}"
    (folder / "index.html").write_text(page(title, body), encoding="utf-8")
    return folder / "index.html"
