"""Text as each format can hold it. What is changed stays readable, and no two words are joined."""

import re
import unicodedata

_BREAKS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]+")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LETTER = re.compile(r"(?:LATIN|GREEK) (SMALL|CAPITAL) (?:LETTER|LIGATURE) (?:DOTLESS |FINAL )?(\w+)(?: WITH .*)?")
_SIGNS = {
    "\u00df": "ss", "\u00b0": "deg", "\u00b1": "+/-", "\u00d7": "x", "\u2044": "/", "\u2264": "<=", "\u2265": ">=",
    **dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-"), **dict.fromkeys("\u2018\u2019\u2032", "'"),
    **dict.fromkeys("\u201c\u201d\u2033", '"'),
}  # fmt: skip
# Each combining mark's command. These need no package and no other font.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_LATEX_LETTERS = dict(
    zip("\u00df\u00f8\u00d8\u0142\u0141\u00e6\u00c6", ("ss", "o", "O", "l", "L", "ae", "AE"), strict=True)
)
_COMMANDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {char: f"\\text{name}{{}}" for char, name in _COMMANDS.items()}


def _plain(char: str) -> str:
    """Without its accent, or by its name; failing that, as its code point."""
    if char.isascii() or char in _SIGNS:
        return _SIGNS.get(char, char)
    if unicodedata.combining(char):
        return ""
    if (parts := unicodedata.normalize("NFKD", char)) != char:
        return "".join(map(_plain, parts))
    if letter := _LETTER.fullmatch(unicodedata.name(char, "")):
        return letter[2].lower() if letter[1] == "SMALL" else letter[2].capitalize()
    return char.encode("ascii", "backslashreplace").decode()


def in_ascii(text: str) -> str:
    """Printable ASCII on one line, as FITS and the journals' tables require."""
    return text if text.isascii() and text.isprintable() else "".join(map(_plain, _BREAKS.sub(" ", text)))


def latex_letter(char: str) -> str | None:
    """The command that prints an accented or other European letter, if plain LaTeX has one."""
    if char in _LATEX_LETTERS:
        return f"{{\\{_LATEX_LETTERS[char]}}}"
    parts = unicodedata.normalize("NFD", char)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"{{\\{_ACCENTS[parts[1:]]} {parts[0]}}}"
    return None


def latex_text(text: str) -> str:
    """What prints as this text, and does nothing else."""
    return "".join(
        _ESCAPES.get(char, char) if char.isascii() else latex_letter(char) or "?" for char in for_latex(text)
    )


def for_latex(text: str) -> str:
    """ASCII, but for the letters of `latex_letter`."""
    if text.isascii():
        return in_ascii(text)
    composed = unicodedata.normalize("NFC", _BREAKS.sub(" ", text))
    return "".join(char if latex_letter(char) else _plain(char) for char in composed)


def for_xml(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def for_ecsv(text: str) -> str:
    """Its readers go line by line, even within quotes. They trim each line, and drop comments and empty ones."""
    lines = text.splitlines()
    survives = "\n".join(lines) == text and all(line and line == line.strip() for line in lines)
    return text if lines == [text] or (survives and "\n#" not in text) else _BREAKS.sub(" ", text)
