"""One star's parameters as a table for a paper. Plain LaTeX is enough for it."""

from ..models.records.flags import Record, doubts
from ..models.records.quantities import SOLAR_MASS, SOLAR_RADIUS, SPEED, Quantity
from ..models.records.summary import listed_sections
from .spelling import latex_text

CLASS_WORDS = {
    "single": "a single star",
    "sb1": "a single-lined binary",
    "sb2": "a double-lined binary",
    "sb2_hidden_third": "a double-lined system with an unseen third body",
    "sb3": "a triple-lined system",
    "unclassified": "outside the model's range",
}
_SYMBOLS = {
    "Teff": r"$T_{\mathrm{eff}}$",
    "log g": r"$\log g$",
    "v sin i": r"$v\sin i$",
    "M sin3 i": r"$M\sin^3 i$",
    "a sin i": r"$a\sin i$",
    "amplitude K": "amplitude $K$",
    "chi2": r"$\chi^2$",
    SPEED: r"km\,s$^{-1}$",
}
_UNITS = {SOLAR_MASS: r"$M_\odot$", SOLAR_RADIUS: r"$R_\odot$"}


def _with_symbols(text: str) -> str:
    latex = latex_text(text)
    for plain, symbol in _SYMBOLS.items():
        latex = latex.replace(plain, symbol)
    return latex


def _row(each: Quantity) -> str:
    unit = _UNITS.get(each.unit) or _with_symbols(each.unit)
    error = f"^{{+{each.plus}}}_{{-{each.minus}}}" if each.plus else rf" \pm {each.minus}" * bool(each.minus)
    return (
        rf"\quad {_with_symbols(each.words)}{f' ({unit})' * bool(unit)} & ${'<' * each.is_limit}{each.digits}{error}$"
    )


def _caption(record: Record) -> str:
    sentences = ["SIMULATED:"] * bool(record.get("simulated"))
    sentences.append(f"Parameters of {record['apogee_id']}, {CLASS_WORDS[record.get('review') or record['class']]}.")
    if "reviewed_values" in record:
        sentences.append("Its class was set by inspection.")
    elif flags := doubts(record):
        sentences.append(f"Its class is not secure (flags: {', '.join(flags)}).")
    return latex_text(" ".join([*sentences, "Errors are 68% intervals."]))


def star_table(record: Record, version: str) -> str:
    """`record` is the result as `--json` prints it, and `version` that of the apobin which writes."""
    lines = [f"% Written by apobin {version}. `apobin cite` gives the method and its references.", r"\begin{table}"]
    lines += [rf"\caption{{{_caption(record)}}}", r"\centering\footnotesize", r"\begin{tabular}{lc}", r"\hline\hline"]
    lines.append(r"Parameter & Value \\")
    for section in listed_sections(record):
        if section.quantities:
            lines += [r"\hline", rf"\multicolumn{{2}}{{l}}{{\textit{{{latex_text(section.title)}}}}} \\"]
            lines += [rf"{_row(each)} \\" for each in section.quantities]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])
