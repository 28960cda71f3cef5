"""A result in words, and its values with their errors and units, as text or as HTML, which is escaped."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from textwrap import fill
from typing import Any

from .comparison import comparison_in_words, test_in_words
from .flags import ORBIT_FLAGS, TARGET_FLAGS, Record, doubts

_CLASSES = {
    "single": "No companion was found",
    "sb1": "One star is seen, and it moves",
    "sb2": "Two stars are seen",
    "sb2_hidden_third": "Two stars are seen, and their motion needs a third",
    "sb3": "Three stars are seen",
    "unclassified": "The model cannot show this spectrum",
}
_STAR_TYPES = {
    "cool_dwarf": " The primary is a cool dwarf.",
    "subgiant": " The primary is a subgiant.",
    "giant": " The primary is a giant.",
}
_SPEED = "km/s"
# Errors that differ by less than this factor are printed as one, the larger.
ALIKE_ERRORS = 1.25
# Each value's words, unit, and decimals where it has no error.
_VALUES = {
    "teff": ("Teff", "K", 0),
    "logg": ("log g", "dex", 2),
    "feh": ("[Fe/H]", "dex", 2),
    "mgfe": ("[Mg/Fe]", "dex", 2),
    "q_spec": ("Mass ratio from the spectrum", "", 2),
    "q_dyn": ("Mass ratio from the motion", "", 2),
    "q_phot": ("Mass ratio from the brightness", "", 2),
    "q_max": ("Largest mass ratio that could hide", "", 2),
    **{f"q{k}": (f"Mass ratio of star {k}", "", 2) for k in (2, 3)},
    **{f"mass{k}": (f"Mass of star {k}", "M\u2609", 2) for k in (1, 2, 3)},
    **{f"radius{k}": (f"Radius of star {k}", "R\u2609", 2) for k in (1, 2, 3)},
    **{f"teff{k}": (f"Teff of star {k}", "K", 0) for k in (2, 3)},
    **{f"flux{k}": (f"Share of the light from star {k}", "", 2) for k in (2, 3)},
    **{f"vsini{k}": (f"v sin i of star {k}", _SPEED, 0) for k in (1, 2, 3)},
    "gamma": ("Velocity of the centre of mass", _SPEED, 2),
    **{f"v{k}": (f"Velocity of star {k}", _SPEED, 2) for k in (1, 2)},
    "dv_max": ("Range of star 1's velocity", _SPEED, 1),
    "delta_mag": ("Excess brightness", "mag", 2),
    "p_multiple": ("Probability of a second star's light", "", 4),
    "p_companion": ("Probability of a companion, by light or motion", "", 4),
    "p_chance": ("Probability of a chance alignment", "", 4),
    "snr": ("S/N", "", 0),
    "n_visits": ("Visits", "", 0),
    "reduced_chi2": ("Reduced chi2", "", 2),
    "ra": ("Right ascension", "deg", 6),
    "dec": ("Declination", "deg", 6),
}
_ORBIT_VALUES = {
    "period": ("Period", "d", 6),
    **{f"t_conj{k}": (f"Conjunction, star {k} behind", "BMJD", 4) for k in (1, 2)},
    "tp": ("Periastron", "BMJD", 4),
    "e": ("Eccentricity", "", 0),
    "omega": ("Argument of periastron", "deg", 0),
    "k1": ("K1", _SPEED, 1),
    "k2": ("K2", _SPEED, 1),
    "gamma": _VALUES["gamma"],
    "drift": ("Drift", f"{_SPEED} a day", 5),
    "gamma_diff": ("Second star's zero point, less the first's", _SPEED, 2),
    **{f"m{k}_sin3i": (f"M{k} sin\u00b3 i", "M\u2609", 2) for k in (1, 2)},
    "a_sini": ("a sin i", "R\u2609", 2),
    "a1_sini": ("a1 sin i", "R\u2609", 2),
    "mass_function": ("Mass function", "M\u2609", 4),
    "inclination": ("Inclination", "deg", 1),
    "p_eclipse": ("Probability of eclipses", "", 2),
    "jitter": ("Jitter", _SPEED, 2),
    "period_low": ("Period, 5th percentile", "d", 2),
    "period_high": ("Period, 95th percentile", "d", 2),
    "m2_min": ("Least mass of the companion", "M\u2609", 2),
}


def decimals_for(error: float) -> int:
    """Enough for two digits of the error."""
    return max(1 - math.floor(math.log10(error)), 0)


def _trust(record: Record) -> str:
    """Older results say nothing of it."""
    if record.get("secure") is None:
        return ""
    return "Secure. " if record["secure"] else f"Not secure ({', '.join(doubts(record))}). "


def verdict_sentence(record: Record) -> str:
    sentence = _trust(record) + _CLASSES[record["class"]]
    kind = _STAR_TYPES.get(record.get("star_type") or "", "")
    if record.get("decided_by"):
        sentence += f": {test_in_words(record['decided_by'], record['evidence'], record['evidence_threshold'])}"
    if review := record.get("review"):
        why = f" ({record['note']})" if record.get("note") else ""
        agreement = "The fit agrees" if review == record["class"] else f"The fit gave {record['class']}"
        return f"A review made this {review}{why}. {agreement}. {sentence}.{kind}"
    return f"{sentence}.{kind}"


def reasons_text(record: Record) -> str:
    """Each comparison that was made, in turn."""
    if not record.get("comparisons"):
        return "This result has no comparisons, since an earlier version fitted it. Fit the star again to get them."
    steps = (f"{number}. {comparison_in_words(each)}" for number, each in enumerate(record["comparisons"], 1))
    return "\n".join(["Why:", *(fill(step, 100, initial_indent="  ", subsequent_indent="     ") for step in steps)])


def _meanings(record: Record) -> dict[str, str]:
    """Of the flags, for this result."""
    labels = " and ".join(_VALUES[label][0] for label in record.get("labels_at_bound") or ())
    return TARGET_FLAGS | ({"label_at_bound": f"At a limit of the model: {labels}."} if labels else {})


def html_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{escape('' if cell is None else str(cell))}</{tag}>" for cell in cells) + "</tr>"
        )

    return (
        "<table>" + (line("th", headings) if headings else "") + "".join(line("td", row) for row in rows) + "</table>"
    )


def _rows(record: Record, shown: Mapping[str, tuple[str, str, int]]) -> list[tuple[str, str]]:
    """Each value's words, and the value with its error and unit."""
    rows = []
    for name, (words, unit, decimals) in shown.items():
        if (value := record.get(name)) is None or (name.startswith("period_") and record.get("period")):
            continue
        scale = math.degrees(1) if name in ("omega", "inclination") else 1
        minus, plus = (
            scale * (record.get(f"{name}_err") or record.get(name + end) or 0) for end in ("_minus", "_plus")
        )
        least, most = sorted((minus, plus))
        decimals = decimals_for(least) if least else decimals
        error = (
            f" \u00b1 {most:.{decimals}f}"
            if most <= ALIKE_ERRORS * least
            else f" -{minus:.{decimals}f} +{plus:.{decimals}f}"
        )
        limit = "< " if record.get(f"{name}_limit") else ""
        rows.append((words, f"{limit}{scale * value:.{decimals}f}{error * bool(least)} {unit}".rstrip()))
    return rows


def _values(record: Record, shown: Mapping[str, tuple[str, str, int]]) -> str:
    return html_table((), rows) if (rows := _rows(record, shown)) else ""


def _flags(names: Sequence[str], meanings: Mapping[str, str]) -> str:
    items = "".join(f"<li><b>{escape(name)}</b>: {escape(meanings.get(name, ''))}</li>" for name in names)
    return f"<ul>{items}</ul>" if items else ""


def _state(orbit: Record) -> str:
    return str(orbit["status"]) + (f" ({orbit['reason']})" if orbit["reason"] else "")


def orbit_html(orbit: Record) -> str:
    heading = f"<p><b>Orbit</b>: {escape(_state(orbit))}</p>"
    return f"{heading}{_flags(orbit['flags'], ORBIT_FLAGS)}{_values(orbit, _ORBIT_VALUES)}"


def result_html(record: Record) -> str:
    """`record` is a result as `--json` prints it, perhaps with a `review`, its `note` and `reviewed_values`."""
    parts = [f'<p class="verdict">{escape(verdict_sentence(record))}</p>', _flags(record["flags"], _meanings(record))]
    parts += [f"<p>Left out: {escape(visit)}</p>" for visit in record.get("left_out_visits") or ()]
    fit = _values(record, _VALUES) + (orbit_html(record["orbit"]) if record["orbit"] else "")
    if "reviewed_values" not in record:
        return "".join([*parts, fit])
    rejected = f"<details><summary>{escape(_rejected_fit(record))}</summary>{fit}</details>"
    return "".join([*parts, _values({**record, **record["reviewed_values"]}, _VALUES), rejected])


def _rejected_fit(record: Record) -> str:
    return f"The fit as {record['class']}, which the review rejected"


def result_text(record: Record) -> str:
    """The same for a terminal."""

    def part(of: Record, flags: Mapping[str, str], shown: Mapping[str, tuple[str, str, int]]) -> list[str]:
        meanings = [
            fill(f"{name}: {flags.get(name, '')}", 100, initial_indent="  ", subsequent_indent="    ")
            for name in of["flags"]
        ]
        return [*meanings, *[""] * bool(meanings), *(f"  {words:<48}{value}" for words, value in _rows(of, shown))]

    lines = [
        f"{record['apogee_id']}: {record.get('review') or record['class']}",
        fill(verdict_sentence(record), 100),
        "",
    ]
    lines += [f"  Left out: {visit}" for visit in record.get("left_out_visits") or ()]
    lines += part({**record, **record.get("reviewed_values", {})}, _meanings(record), _VALUES)
    if "reviewed_values" in record:
        lines += ["", f"{_rejected_fit(record)}:", *part({**record, "flags": ()}, {}, _VALUES)]
    if orbit := record["orbit"]:
        lines += ["", f"Orbit: {_state(orbit)}", *part(orbit, ORBIT_FLAGS, _ORBIT_VALUES)]
    return "\n".join(lines)
