"""The site's table of stars. The first page holds its first rows, and the rest lies in files that load on demand.

They are scripts, since a page that is opened from a disk may fetch nothing else. Each part of the rows has one, for
drawing, and each column has one, for filtering and sorting. Numbers keep all their digits, as in SQL.
"""

import json
from collections.abc import Iterator, Sequence
from html import escape
from itertools import chain, islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..db.glossary import GLOSSARY
from ..models.records.flags import TARGET_FLAGS
from ..models.records.results import CLASSES, STAR_TYPES
from .cells import as_text
from .names import file_name

# The columns, with the decimals to which those that are numbers are shown.
COLUMNS = {
    "apogee_id": None, "class": None, "secure": None, "paper_class": None, "star_type": None, "p_multiple": 3,
    "teff": 0, "logg": 2, "feh": 2, "q_spec": 2, "q2": 2, "q3": 2, "q_dyn": 2, "delta_chi2": 0, "f_imp": 2,
    "n_visits": 0, "period": 3, "e": 3, "flags": None,
}  # fmt: skip
TARGETS, DATA = "targets", "table"
# The rows in one file.
PART = 1000
# Those with a page come first, then the secure ones, then the unclassified. The plainly single stars come last.
_PLAIN = (2,)


class StarTable:
    """It holds each row as its JSON."""

    def __init__(self, with_pages: Sequence[str]) -> None:
        self._pages = {apogee_id: f"{TARGETS}/{quote(file_name(apogee_id))}.html" for apogee_id in with_pages}
        self._by_rank: dict[tuple[int, ...], list[str]] = {_PLAIN: []}

    def add(self, row: dict[str, Any]) -> None:
        has_page = row["apogee_id"] in self._pages
        agreed = row["class"] == "single" and row["paper_class"] in ("single", None)
        plain = agreed and not row.get("review") and not has_page
        rank = _PLAIN if plain else (row["class"] == "unclassified", not has_page, not row.get("secure"))
        cells = [_cell(row.get(name), digits) for name, digits in COLUMNS.items()]
        self._by_rank.setdefault(rank, []).append(_as_json(cells))

    def write(self, folder: Path) -> str:
        """Writes its files into the site's folder, and returns its part of the first page."""
        count = sum(map(len, self._by_rank.values()))
        if count > PART:
            self._write_files(folder / DATA)
        columns = [{"name": name, "digits": digits, "help": GLOSSARY[name].comment} for name, digits in COLUMNS.items()]
        layout = {"columns": columns, "count": count, "candidates": count - len(self._by_rank[_PLAIN]), "part": PART}
        layout |= {"pages": list(self._pages.items()), "flags": list(TARGET_FLAGS), "classes": CLASSES}
        layout["starTypes"] = STAR_TYPES
        options = "".join(f"<option>{name}</option>" for name in CLASSES)
        hint = escape("an id or flag, -flag, teff>6e3, secure")
        return f"""
<p><label>Class <select id="class"><option value="">candidates</option><option>all</option>
{options}</select></label>
<label>Filter <input id="filter" size="34" placeholder="{hint}"></label>
<button id="previous">Previous</button> <button id="next">Next</button> <span id="count" role="status"></span></p>
<div class="wide"><table id="candidates"><thead><tr></tr></thead><tbody></tbody></table></div>
<script id="layout" type="application/json">{_as_json(layout)}</script>
<script id="rows" type="application/json">{next(self._parts(), "[]")}</script>"""

    def _parts(self) -> Iterator[str]:
        rows = chain.from_iterable(self._by_rank[rank] for rank in sorted(self._by_rank))
        while part := list(islice(rows, PART)):
            yield f"[{','.join(part)}]"

    def _write_files(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        columns: dict[str, list[str]] = {name: [] for name in COLUMNS}
        for number, part in enumerate(self._parts()):
            _write_script(folder, f"rows-{number}", part)
            for name, values in zip(COLUMNS, zip(*json.loads(part), strict=True), strict=True):
                columns[name].append(_as_json(values)[1:-1])
        for name, pieces in columns.items():
            _write_script(folder, f"column-{name}", f"[{','.join(pieces)}]")


def old_files(folder: Path) -> Iterator[Path]:
    """Those that any earlier table has left in the site's folder."""
    for path in (*folder.glob(f"{DATA}/rows-*.js"), *folder.glob(f"{DATA}/column-*.js"), *folder.glob("singles.js")):
        with path.open("rb") as file:
            if file.read(20).startswith((b"received(", b"addSingles(")):
                yield path


def _write_script(folder: Path, name: str, values: str) -> None:
    # Browsers parse JSON much faster than an array in a script.
    (folder / f"{name}.js").write_text(f'received("{name}", {json.dumps(values)});\n')


def _cell(value: Any, digits: int | None) -> Any:
    return value if digits is not None or value is None else as_text(value)


def _as_json(value: Any) -> str:
    """With no "<" in it, the data cannot close its element."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")
