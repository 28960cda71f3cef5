"""Writing a table that comes in batches, as CSV, ECSV, FITS, VOTable or Parquet, with units."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from ..db.glossary import GLOSSARY

Rows = Sequence[Sequence[Any]]
_NULL_INTEGER = -1
_PUBLISHED_LABELS = {
    "teff": "T_eff [K]",
    "logg": "log g [dex]",
    "feh": "[Fe/H] [dex]",
    "mgfe": "[Mg/Fe] [dex]",
}
_PUBLISHED_PAIR = _PUBLISHED_LABELS | {"q_spec": "q_spec"} | {f"vmacro{k}": f"v_macro{k} [km/s]" for k in (1, 2)}
_PUBLISHED_ELEMENTS = {
    "period": "P [days]", "tp": "T_p [BMJD]", "e": "e", "omega": "omega [radians]",
    "k1": "K_1 [km/s]", "k2": "K_2 [km/s]", "gamma": "gamma [km/s]",
}  # fmt: skip
# Each catalog's file name and headings in the paper's layout, after APOGEE_ID.
PUBLISHED: dict[str, tuple[str, dict[str, str]]] = {
    "single_stars": ("Table_E1_all_single_star_ids", {}),
    "sb1": (
        "Table_E2_all_SB1_labels",
        _PUBLISHED_LABELS | {"vmacro": "v_macro [km/s]", "dv_max": "dv_max [km/s]"},
    ),
    "sb2": ("Table_E3_all_binary_star_labels", _PUBLISHED_PAIR | {"q_dyn": "q_dyn", "gamma": "gamma [km/s]"}),
    "sb2_hidden_third": ("Table_E4_all_SB2s_hidden_third_component_labels", _PUBLISHED_PAIR),
    "sb3": (
        "Table_E5_all_SB3_labels",
        _PUBLISHED_LABELS | {"q2": "q_2", "q3": "q_3"} | {f"vmacro{k}": f"v_macro{k} [km/s]" for k in (1, 2, 3)},
    ),
    "orbits": (
        "Table_1_all_orbits",
        {"n_epochs": "N_epochs"}
        | {
            name + side: heading.replace(" ", side + " ", 1) if " " in heading else heading + side
            for name, heading in _PUBLISHED_ELEMENTS.items()
            for side in ("", "_minus", "_plus")
        }
        | {"un_vn": "U_N V_N"},
    ),
}


@dataclass(frozen=True)
class Stream:
    """`widths` has each column's name, in order, with the bytes that its longest text needs."""

    name: str
    count: int
    widths: dict[str, int]
    batches: Iterable[Rows]

    def kind(self, column: str) -> type:
        kind = GLOSSARY[column].type.python_type
        return kind if kind in (float, int, bool) else str

    def plain_batches(self) -> Iterator[list[list[Any]]]:
        """With lists joined by commas and times as text."""
        kinds = [self.kind(column) for column in self.widths]
        for batch in self.batches:
            yield [
                [as_text(v) if k is str and v is not None else v for k, v in zip(kinds, row, strict=True)]
                for row in batch
            ]


def as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)


def spreadsheet_safe(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def export(stream: Stream, layout: str, folder: Path) -> Path:
    """The file appears whole or not at all."""
    suffix, write = FORMATS[layout]
    path = folder / f"{PUBLISHED[stream.name][0] if layout == 'published' else stream.name}.{suffix}"
    part = path.with_name(f".{path.name}.part")
    try:
        write(stream, part)
        return part.replace(path)
    finally:
        part.unlink(missing_ok=True)


@contextmanager
def _csv_writer(path: Path, preamble: str = "") -> Iterator[Any]:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(preamble)
        yield csv.writer(file, lineterminator="\n")


def _write_csv(stream: Stream, path: Path) -> None:
    with _csv_writer(path) as writer:
        writer.writerow(stream.widths)
        for batch in stream.plain_batches():
            writer.writerows(map(spreadsheet_safe, row) for row in batch)


def _write_published(stream: Stream, path: Path) -> None:
    headings = {"apogee_id": "APOGEE_ID"} | PUBLISHED[stream.name][1]
    places = [list(stream.widths).index(column) for column in headings]
    with _csv_writer(path) as writer:
        writer.writerow(headings.values())
        for batch in stream.plain_batches():
            writer.writerows(["---" if row[i] is None else spreadsheet_safe(row[i]) for i in places] for row in batch)


def _write_ecsv(stream: Stream, path: Path) -> None:
    from astropy.table import Column, Table

    empty = Table(
        [
            Column(
                [],
                name,
                stream.kind(name),
                unit=GLOSSARY[name].unit or None,
                description=GLOSSARY[name].meaning,
            )
            for name in stream.widths
        ]
    )
    header = io.StringIO()
    empty.write(header, format="ascii.ecsv", delimiter=",")
    with _csv_writer(path, header.getvalue()) as writer:
        for batch in stream.plain_batches():
            writer.writerows(batch)


def _write_fits(stream: Stream, path: Path) -> None:
    from astropy.io import fits

    codes = {float: "D", int: "K", bool: "L"}
    columns = [
        fits.Column(
            name,
            codes.get(stream.kind(name), f"{width}A"),
            # FITS knows no dex.
            unit=GLOSSARY[name].unit.replace("dex", "") or None,
            null=_NULL_INTEGER if stream.kind(name) is int else None,
        )
        for name, width in stream.widths.items()
    ]
    table = fits.BinTableHDU.from_columns(columns, name=stream.name)
    table.header["NAXIS2"] = stream.count
    table.header.update({f"TCOMM{n}": GLOSSARY[name].comment[:68] for n, name in enumerate(stream.widths, 1)})
    encoders: dict[type, Callable[[Any], Any]] = {
        float: lambda value: np.nan if value is None else value,
        int: lambda value: _NULL_INTEGER if value is None else value,
        bool: lambda value: ord("T" if value else "F"),
        str: lambda value: (value or "").encode("ascii", "replace"),
    }
    encode, layout = (
        [encoders[stream.kind(name)] for name in stream.widths],
        table.columns.dtype.newbyteorder(">"),
    )
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + table.header.tostring()).encode())
        for batch in stream.plain_batches():
            rows = [tuple(to(value) for to, value in zip(encode, row, strict=True)) for row in batch]
            file.write(np.array(rows, layout).tobytes())
        file.write(bytes(-file.tell() % 2880))


def _write_votable(stream: Stream, path: Path) -> None:
    kinds = {float: '"double"', int: '"long"', bool: '"boolean"', str: '"unicodeChar" arraysize="*"'}
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="utf-8"?>\n')
        file.write('<VOTABLE version="1.3" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n')
        file.write(f"<RESOURCE><TABLE name={quoteattr(stream.name)}>\n")
        for name in stream.widths:
            term = GLOSSARY[name]
            unit = f" unit={quoteattr(term.unit)}" if term.unit not in ("", "dex") else ""
            file.write(f"<FIELD name={quoteattr(name)} datatype={kinds[stream.kind(name)]}{unit}>")
            file.write(f"<DESCRIPTION>{escape(term.comment)}</DESCRIPTION></FIELD>\n")
        file.write("<DATA><TABLEDATA>\n")
        for batch in stream.plain_batches():
            for row in batch:
                cells = (escape("".join(filter(str.isprintable, as_text(value)))) for value in row)
                file.write("<TR><TD>" + "</TD><TD>".join(cells) + "</TD></TR>\n")
        file.write("</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>\n")


def _write_parquet(stream: Stream, path: Path) -> None:
    import pyarrow as pa
    from astropy.table import Column, Table, meta
    from pyarrow import parquet

    kinds = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
    terms = {name: GLOSSARY[name] for name in stream.widths}
    # Astropy finds the units, and the width of text, under these keys.
    described = Table(
        [Column([], n, stream.kind(n), unit=t.unit or None, description=t.meaning) for n, t in terms.items()]
    )
    notes = {f"table::len::{name}": str(width) for name, width in stream.widths.items() if stream.kind(name) is str}
    notes["table_meta_yaml"] = "\n".join(meta.get_yaml_from_table(described))
    fields = [
        pa.field(name, kinds[stream.kind(name)], metadata={"unit": term.unit, "description": term.meaning})
        for name, term in terms.items()
    ]
    with parquet.ParquetWriter(path, pa.schema(fields, notes)) as writer:
        for batch in stream.plain_batches():
            writer.write_table(
                pa.table(dict(zip(terms, map(list, zip(*batch, strict=True)), strict=True)), writer.schema)
            )


FORMATS: dict[str, tuple[str, Callable[[Stream, Path], None]]] = {
    "csv": ("csv", _write_csv),
    "ecsv": ("ecsv", _write_ecsv),
    "fits": ("fits", _write_fits),
    "votable": ("vot", _write_votable),
    "parquet": ("parquet", _write_parquet),
    "published": ("csv", _write_published),
}
