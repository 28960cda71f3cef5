"""Tables as a journal prints them: symbols and units in the headings, and errors beside their values.

Plain LaTeX is enough for them. A table too wide for a page is cut into panels, and a long one is continued.
"""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ..models.records.quantities import ALIKE_ERRORS
from .cells import BESIDE, Stream
from .journal_tables import rounded
from .spelling import latex_text

_LABELS = "apogee_id teff logg feh"
_USUAL = {
    "single_stars": f"{_LABELS} mass1 radius1",
    "sb1": f"{_LABELS} mass1 dv_max q_max",
    "sb2": f"{_LABELS} q_spec q_dyn gamma mass1 mass2 radius1 radius2",
    "sb2_hidden_third": f"{_LABELS} q_spec mass1 mass2",
    "sb3": f"{_LABELS} q2 q3 mass1 mass2 mass3",
    "orbits": "apogee_id n_epochs period t_conj1 e omega k1 k2 gamma m1_sin3i m2_sin3i inclination",
    "visits": "apogee_id bmjd v1 v2 v3",
    "targets": "apogee_id gaia_id parallax h_mag a_k",
}
_SYMBOLS = {
    "apogee_id": "APOGEE ID", "gaia_id": "Gaia ID", "class": "Class", "ra": "RA", "dec": "Dec", "bmjd": "BMJD",
    "parallax": "Parallax", "snr": "S/N", "feh": "[Fe/H]", "mgfe": "[Mg/Fe]", "(n_epochs|n_visits)": "$N$",
    "j_mag": "$J$", "h_mag": "$H$", "k_mag": "$K$", "a_k": "$A_K$",
    "teff": r"$T_{\\mathrm{eff}}$", r"teff(\d)": r"$T_{\\mathrm{eff},\1}$",
    "logg": r"$\\log g$", r"logg(\d)": r"$\\log g_\1$",
    "q_(spec|dyn|max|phot)": r"$q_{\\mathrm{\1}}$", r"([qv])(\d)": r"$\1_\2$", r"k(\d)": r"$K_\1$",
    r"mass(\d)": r"$M_\1$", r"radius(\d)": r"$R_\1$", r"flux(\d)": r"$f_\1$",
    r"vsini(\d?)": r"$v_{\1}\\sin i$", r"vmacro(\d?)": r"$v_{\\mathrm{macro}\1}$",
    "gamma": r"$\\gamma$", "dv_max": r"$\\Delta v_{\\mathrm{max}}$", "delta_mag": r"$\\Delta m$",
    "p_(multiple|companion|eclipse|chance)": r"$p_{\\mathrm{\1}}$",
    "period": "$P$", "tp": r"$T_{\\mathrm{p}}$", r"t_conj(\d)": r"$T_{\\mathrm{conj},\1}$", "e": "$e$",
    "omega": r"$\\omega$", "inclination": "$i$", r"m(\d)_sin3i": r"$M_\1\\sin^3 i$", "a(1?)_sini": r"$a_{\1}\\sin i$",
    r"m(\d)": r"$M_{\1,\\mathrm{dyn}}$", "a": "$a$", "a0": "$a_0$", "node": r"$\\Omega$",
    "mass_function": "$f(M)$", "m2_min": r"$M_{2,\\mathrm{min}}$", "un_vn": "$U_N V_N$",
}  # fmt: skip
_UNITS = {
    "km/s": r"km\,s$^{-1}$",
    "km/(s.d)": r"km\,s$^{-1}$\,d$^{-1}$",
    "solMass": r"$M_\odot$",
    "solRad": r"$R_\odot$",
    "rad": "deg",
    "dex": "",
}
# In widths of a digit: a panel, the gap between columns, and the longest text that stays on one line.
_PAGE, _GAP, _LONGEST = 96, 2, 36
# Text is cut after so many characters, since a row must fit on a page.
_CUT = 300
# A float's lines, and those that a panel's heading takes.
_LINES, _HEADING = 40, 3
# At 8 points a digit is 4.25 points wide, so a panel fits a journal's page. A narrower page gets smaller type.
_STYLE = r"""\centering
\ifdim\textwidth<420pt\tiny\else\fontsize{8}{10}\selectfont\fi
\setlength{\tabcolsep}{0.4em}\renewcommand{\arraystretch}{1.25}
"""


def _width(latex: str) -> float:
    """Roughly, and rather too much."""
    stacked = re.sub(r"\^\{(.*?)\}_\{(.*?)\}", lambda match: max(match[1], match[2], key=len), latex)
    plain = re.sub(r"\\mathrm|\\,|[${}^]|(?<!\\)_", "", re.sub(r" \\pm ", "+0", stacked))
    plain = re.sub(r"\\[a-zA-Z]+", lambda match: match[0][1:] if match[0] in (r"\sin", r"\log") else "W", plain)
    wide = sum(char.isupper() or char in "+-<=@%&#mw" for char in plain) + sum(char in "MW" for char in plain)
    return len(plain) + 0.6 * wide - 0.4 * sum(char in ".,() " for char in plain)


def _heading(stream: Stream, name: str) -> str:
    origin = stream.origins.get(name, "")
    symbols = (match.expand(symbol) for pattern, symbol in _SYMBOLS.items() if (match := re.fullmatch(pattern, origin)))
    unit = stream.terms[name].unit if stream.kind(name) is float and origin != "bmjd" else ""
    unit = "BMJD" if re.fullmatch(r"tp|t_conj\d", origin) else _UNITS.get(unit, unit)
    return next(symbols, latex_text(name)) + f" ({unit})" * bool(unit)


def _cells(stream: Stream, names: Sequence[str], record: dict[str, Any]) -> list[str]:
    for name, term in stream.terms.items():
        if term.unit == "rad" and isinstance(record[name], float):
            record[name] = math.degrees(record[name])
    text, cells = dict(zip(record, rounded(record, stream.terms), strict=True)), []
    for name in names:
        value, (error, minus, plus, limit) = text[name], (text.get(name + end) for end in BESIDE)
        if stream.kind(name) is not float or not value:
            doubted = name == "apogee_id" and record.get("secure") is False
            cut = latex_text(value[:_CUT]) + r"\ldots" * (len(value) > _CUT)
            cells.append((cut or "--") + r"$^\dagger$" * doubted)
        elif minus and plus and max(float(minus), float(plus)) > ALIKE_ERRORS * min(float(minus), float(plus)):
            cells.append(f"${value}^{{+{plus}}}_{{-{minus}}}$")
        else:
            error = max(filter(None, (error, minus, plus)), key=float, default="0")
            cells.append(f"${'<' * (limit == '1')}{value}" + rf" \pm {error}" * (float(error) > 0) + "$")
    return cells


def _shown(stream: Stream) -> list[str]:
    """A value's errors stand beside it. Unless the user chose them, columns that are empty throughout are left out."""
    names = stream.chosen or _USUAL.get(stream.name, "").split() or list(stream.widths)
    beside = {name + end for name in names if stream.kind(name) is float for end in BESIDE}
    names = [name for name in names if name not in beside]
    if stream.chosen or not stream.count:
        return names
    filled = {name for record in stream.records() for name in names if record[name] not in (None, "")}
    return [name for name in names if name in filled]


def _panels(names: Sequence[str], widths: Sequence[float]) -> list[list[int]]:
    """The places of each panel's columns. A leading id is repeated in each."""
    start = [0] if names[0] == "apogee_id" else []
    panels = [list(start)]
    for place in range(len(start), len(names)):
        if sum(min(widths[each], _LONGEST) + _GAP for each in (*panels[-1], place)) > _PAGE:
            panels.append(list(start))
        panels[-1].append(place)
    return panels


def _tabular(rows: Sequence[Sequence[str]], columns: dict[int, str]) -> str:
    """The first row is the heading. `columns` has the alignment of each place that is shown."""

    def line(row: Sequence[str]) -> str:
        cells = (_breakable(row[place]) if kind[0] == "p" else row[place] for place, kind in columns.items())
        text = " & ".join(cells)
        # After a line break, a leading bracket or star would be taken as its option.
        return "{}" * text.startswith(("[", "*")) + text + " \\\\\n"

    heading, *body = map(line, rows)
    start = f"\\begin{{tabular}}{{{''.join(columns.values())}}}\n\\hline\\hline\n"
    return f"{start}{heading}\\hline\n{''.join(body)}\\hline\n\\end{{tabular}}\n"


def _breakable(cell: str) -> str:
    pieces = re.findall(r"(?:\{\\[^{}]+\}|\\[a-z]+(?:\{\})?|\$.*?\$|\\.|.){1,12}", cell)
    return r"\parbox[t]{\linewidth}{\raggedright " + r"\allowbreak{}".join(pieces) + "}"


def _blocks(stream: Stream, names: list[str]) -> Iterator[tuple[str, int]]:
    """Each panel of each page of rows, with its number of lines."""
    headings = [_heading(stream, name) for name in names]
    widths = list(map(_width, headings))
    for record in stream.records():
        widths = list(map(max, widths, map(_width, _cells(stream, names, record))))
    kinds = [
        f"p{{{_LONGEST}ex}}" if width > _LONGEST else "l" if stream.kind(name) is str else "c"
        for name, width in zip(names, widths, strict=True)
    ]
    # A ragged line may be only two thirds full.
    panels, depth = _panels(names, widths), math.ceil(1.5 * max(widths) / _LONGEST) if max(widths) > _LONGEST else 1
    rows, first = (_cells(stream, names, record) for record in stream.records()), True
    while (page := list(islice(rows, max((_LINES - _HEADING) // depth, 1)))) or first:
        first = False
        for panel in panels:
            yield _tabular([headings, *page], {place: kinds[place] for place in panel}), depth * len(page) + _HEADING


def write_latex(stream: Stream, path: Path) -> None:
    caption = stream.warning + latex_text(re.sub(r" \(Table .*", "", stream.title)) + "."
    names = _shown(stream)
    if "apogee_id" in names and any(record.get("secure") is False for record in stream.records()):
        caption += r" A dagger marks a star whose class is not secure."
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"% {line}\n" for line in stream.provenance_lines(with_settings=False))
        file.write(f"\\begin{{table*}}\n\\caption{{{caption}}}\n{_STYLE}")
        used = 0
        for block, lines in _blocks(stream, names):
            if used and used + lines > _LINES:
                # LaTeX holds only a few floats at a time.
                file.write("\\end{table*}\n\\clearpage\n\\begin{table*}\n\\addtocounter{table}{-1}\n")
                file.write(f"\\caption{{Continued.}}\n{_STYLE}")
                used = 0
            file.write("\\par\\bigskip\n" * bool(used) + block)
            used += lines
        file.write("\\end{table*}\n")
