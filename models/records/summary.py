"""A result or an orbit for people to read: the verdict and then the sections, as text or as escaped HTML."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from textwrap import fill
from typing import Any

from .comparison import comparison_in_words, test_in_words
from .flags import TARGET_FLAGS, Record, doubts
from .sections import Section, orbit_section, result_sections

_CLASSES = {
    "single": "No companion was found",
    "sb1": "One star is seen, and it moves",
    "sb2": "Two stars are seen",
    "sb2_hidden_third": "Two stars are seen, and their motion needs a third",
    "sb3": "Three stars are seen",
    "unclassified": "The model cannot match this spectrum",
}
_STAR_TYPES = {
    "cool_dwarf": "a cool dwarf",
    "subgiant": "a subgiant",
    "giant": "a giant",
    "other": "beyond the model's range",
}
_LABELS = {"teff": "Teff", "logg": "log g", "feh": "[Fe/H]", "mgfe": "[Mg/Fe]"}
# In characters: a line, and the least that a quantity's words and its value take.
_LINE, _WORDS, _VALUE = 100, 48, 30


def _trust(record: Record) -> str:
    """Older results say nothing of it."""
    if record.get("secure") is None:
        return ""
    return "Secure. " if record["secure"] else f"Not secure ({', '.join(doubts(record))}). "


def verdict_sentence(record: Record) -> str:
    if "forced" in record["flags"]:
        found = f"You chose the class {record['class']}, so it was not tested"
    elif record["class"] == "single" and "wobble" in record["flags"]:
        found = "Gaia sees a companion's pull, but the spectra do not show it"
    else:
        found = _CLASSES[record["class"]]
    if record.get("decided_by"):
        found += f": {test_in_words(record['decided_by'], record['evidence'], record['evidence_threshold'])}"
    sentences = f"{_trust(record)}{found}."
    if kind := _STAR_TYPES.get(record.get("star_type") or ""):
        sentences += f" Star 1 is {kind}."
    if record.get("paper_class") not in (None, record["class"]):
        sentences += f" The test of El-Badry et al. 2018 alone would give {record['paper_class']}."
    if review := record.get("review"):
        why = f" ({record['note']})" if record.get("note") else ""
        agreement = "The fit agrees" if review == record["class"] else f"The fit gave {record['class']}"
        return f"A review made this {review}{why}. {agreement}. {sentences}"
    return sentences


def reasons_text(record: Record) -> str:
    """Each comparison that was made, in turn."""
    if not record.get("comparisons"):
        return "This result has no comparisons, since an earlier version fitted it. Fit the star again to get them."
    lines = ["Why:"]
    for number, each in enumerate(record["comparisons"], 1):
        for start, text in zip((f"{number:>3}. ", " " * 5), comparison_in_words(each).split("\n"), strict=False):
            lines.append(fill(text, _LINE, initial_indent=start, subsequent_indent=" " * 5))
    return "\n".join(lines)


def _flags_of(record: Record) -> dict[str, str]:
    """With their meanings. Those that cast doubt on the class come first."""
    labels = " and ".join(_LABELS[label] for label in record.get("labels_at_bound") or ())
    meanings = TARGET_FLAGS | ({"label_at_bound": f"At a limit of the model: {labels}."} if labels else {})
    return {name: meanings.get(name, "") for name in (*doubts(record), *record["flags"])}


def listed_sections(record: Record) -> list[Section]:
    """With the values that the catalogs give the star: those of a review's class, if that is another than the fit's."""
    if "reviewed_values" not in record:
        return result_sections(record)
    return result_sections({**record, **record["reviewed_values"], "class": record["review"], "orbit": None})


def _rejected_fit(record: Record) -> str:
    return f"The fit as {record['class']}, which the review rejected"


def html_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{escape('' if cell is None else str(cell))}</{tag}>" for cell in cells) + "</tr>"
        )

    return (
        "<table>" + (line("th", headings) if headings else "") + "".join(line("td", row) for row in rows) + "</table>"
    )


def _flags_html(flags: Mapping[str, str]) -> str:
    items = "".join(f"<li><b>{escape(name)}</b>: {escape(meaning)}</li>" for name, meaning in flags.items())
    return f"<ul>{items}</ul>" if items else ""


def _html(sections: Iterable[Section]) -> str:
    parts = []
    for title, values, notes, flags in sections:
        rows = (
            f'<tr title="{each.name}"><td>{escape(each.words)}</td><td>{escape(str(each))}</td></tr>' for each in values
        )
        parts += [f"<h5>{escape(title)}</h5>", f"<table>{''.join(rows)}</table>" * bool(values)]
        parts += [*(f'<p class="note">{escape(text)}</p>' for text in notes), _flags_html(flags)]
    return "".join(parts)


def orbit_html(orbit: Record) -> str:
    return _html([orbit_section(orbit)])


def result_html(record: Record) -> str:
    """`record` is a result as `--json` prints it, perhaps with a `review`, its `note` and `reviewed_values`."""
    parts = [f'<p class="verdict">{escape(verdict_sentence(record))}</p>', _flags_html(_flags_of(record))]
    parts.append(_html(listed_sections(record)))
    if "reviewed_values" in record:
        parts.append(
            f"<details><summary>{escape(_rejected_fit(record))}</summary>{_html(result_sections(record))}</details>"
        )
    return "".join(parts)


def _indented(texts: Iterable[str]) -> list[str]:
    return [fill(text, _LINE, initial_indent="  ", subsequent_indent="    ") for text in texts]


def _flag_lines(flags: Mapping[str, str]) -> list[str]:
    return _indented(f"{name}: {meaning}" for name, meaning in flags.items())


def _text(section: Section) -> str:
    rows = [f"  {each.words:<{_WORDS - 1}} {each!s:<{_VALUE - 1}} {each.name}" for each in section.quantities]
    return "\n".join([section.title, *rows, *_indented(section.notes), *_flag_lines(section.flags)])


def orbit_text(orbit: Record) -> str:
    return _text(orbit_section(orbit))


def result_text(record: Record) -> str:
    """The same for a terminal. Each value is followed by the name of its column."""
    heading = f"{record['apogee_id']}: {record.get('review') or record['class']}"
    verdict = "\n".join([heading, fill(verdict_sentence(record), _LINE), *_flag_lines(_flags_of(record))])
    parts = [verdict, *map(_text, listed_sections(record))]
    if "reviewed_values" in record:
        parts += [f"{_rejected_fit(record)}:", *map(_text, result_sections(record))]
    return "\n\n".join(parts)
