"""Writing tables that come in batches, with their units and provenance."""

import io
import json
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from textwrap import wrap
from typing import Any, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from .cells import Stream, as_text, write_csv
from .journal_tables import write_dat, write_mrt, write_readme
from .latex_tables import write_latex
from .published_layout import published_name, write_flags, write_published
from .spelling import for_ecsv, for_latex, for_xml, in_ascii

_NULL_INTEGER, _LEAST_INTEGER = -1, -(2**63)
# A parser would turn these into plain spaces, or a line feed.
_XML_SPACES = {"\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
# In characters: of a text that a note quotes.
_QUOTED = 40


class Format(NamedTuple):
    """`spell` gives a text as the format can hold it, if it cannot hold all."""

    suffix: str
    write: Callable[[Stream, Path], None]
    spell: Callable[[str], str] | None = None


def export_all(
    streams: list[Stream], layouts: Sequence[str], folder: Path, say: Callable[[str], None] = lambda _: None
) -> dict[Path, int]:
    """Each table's file, with its number of rows. Beside them goes what a format has no place for.

    `say` is told of each column whose text had to be changed.
    """
    written, origin = {}, streams[0].provenance
    # The demo's stars must never go under the paper's file names.
    prefix = "SIMULATED_" * (origin["simulated"] and origin.get("demo", False))
    for layout in dict.fromkeys(layouts):
        (suffix, write, spell), tables = FORMATS[layout], []
        for stream in streams:
            name = prefix + published_name(stream) if layout == "published" else stream.name
            # LaTeX finds the errors of the chosen columns among the others.
            table, changes = stream if layout == "latex" else stream.only_chosen(), dict[str, tuple[str, str]]()
            table = table.with_errors_beside_values() if layout == "mrt" else table
            tables.append(table := table.respelled(spell, changes) if spell else table)
            written[path := write_whole(partial(write, table), folder / f"{name}.{suffix}")] = stream.count
            if layout == "mrt":
                write_whole(partial(write_dat, table), folder / f"{name}.dat")
            for column in filter(changes.__contains__, stream.chosen or stream.widths):
                before, after = _where_they_differ(*changes[column])
                say(
                    f"{path}: the format cannot hold all the text of the column {column}, so {before!r} is written "
                    f"as {after!r}, and so on. CSV and Parquet keep every character."
                )
        if layout == "mrt":
            write_whole(partial(write_readme, tables), folder / "ReadMe")
    if "published" in layouts and all("apogee_id" in stream.widths for stream in streams):
        write_whole(partial(write_flags, streams), folder / f"{prefix}flags.csv")
    if {"csv", "published"} & set(layouts):
        write_whole(lambda path: path.write_text(json.dumps(origin, indent=1) + "\n"), folder / "provenance.json")
    return written


def _where_they_differ(before: str, after: str) -> tuple[str, str]:
    same = next((n for n, (a, b) in enumerate(zip(before, after, strict=False)) if a != b), len(after))
    start = max(same - _QUOTED // 2, 0)
    return before[start : start + _QUOTED], after[start : start + _QUOTED]


def write_whole(write: Callable[[Path], object], path: Path) -> Path:
    """The file appears whole or not at all."""
    part = path.with_name(f".{path.name}.part")
    try:
        write(part)
        return part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _described(stream: Stream) -> Any:
    """An astropy table with no rows."""
    from astropy.table import Column, Table

    columns = [
        Column(
            [],
            n,
            stream.kind(n),
            unit=t.unit or None,
            description=t.meaning,
            meta={"ucd": stream.ucd(n)} if stream.ucd(n) else {},
        )
        for n, t in stream.terms.items()
    ]
    return Table(columns, meta={"title": stream.title, **stream.provenance})


def _write_csv(stream: Stream, path: Path) -> None:
    write_csv(path, chain([list(stream.widths)], stream.plain_rows()))


def _write_ecsv(stream: Stream, path: Path) -> None:
    _described(stream).write(header := io.StringIO(), format="ascii.ecsv", delimiter=",")
    write_csv(path, stream.plain_rows(), header.getvalue())


def _write_fits(stream: Stream, path: Path) -> None:
    """Written again if some text has outgrown its column by being spelled in ASCII."""
    widths = dict(stream.widths)
    _write_fits_once(stream, path)
    if stream.widths != widths:
        _write_fits_once(stream, path)


def _write_fits_once(stream: Stream, path: Path) -> None:
    from astropy.io import fits

    codes = {float: "D", int: "K", bool: "L"}
    # A job's priority, and whatever a query computes, can be negative.
    nulls = {
        name: _LEAST_INTEGER if stream.origins.get(name, "priority") == "priority" else _NULL_INTEGER
        for name in stream.widths
        if stream.kind(name) is int
    }
    columns = [
        fits.Column(
            name,
            codes.get(stream.kind(name), f"{width}A"),
            # FITS knows no dex.
            unit=stream.terms[name].unit.replace("dex", "") or None,
            null=nulls.get(name),
        )
        for name, width in stream.widths.items()
    ]
    table = fits.BinTableHDU.from_columns(columns, name=stream.name)
    table.header["NAXIS2"] = stream.count
    table.header.update({f"TCOMM{n}": stream.terms[name].comment[:68] for n, name in enumerate(stream.widths, 1)})
    table.header.update({f"TUCD{n}": stream.ucd(name) for n, name in enumerate(stream.widths, 1) if stream.ucd(name)})
    origin = stream.provenance
    table.header.update(CREATOR=f"apobin {origin['apobin']}", DATE=origin["date"][:19], SIMULATE=origin["simulated"])
    table.header.update({f"MODEL{n}": run["model_checksum"] for n, run in enumerate(origin["runs"][:999], 1)})
    for line in stream.provenance_lines():
        for part in wrap(line, 72):
            table.header.add_history(part)
    encoders: dict[type, Callable[[Any, int | None], Any]] = {
        float: lambda value, _: np.nan if value is None else value,
        int: lambda value, null: null if value is None else value,
        bool: lambda value, _: ord("T" if value else "F"),
        str: lambda value, _: (value or "").encode("ascii"),
    }
    encode, layout = (
        [(encoders[stream.kind(name)], nulls.get(name)) for name in stream.widths],
        table.columns.dtype.newbyteorder(">"),
    )
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + table.header.tostring()).encode())
        for batch in stream.plain_batches():
            rows = [tuple(to(value, null) for (to, null), value in zip(encode, row, strict=True)) for row in batch]
            file.write(np.array(rows, layout).tobytes())
        file.write(bytes(-file.tell() % 2880))


def _write_votable(stream: Stream, path: Path) -> None:
    kinds = {float: '"double"', int: '"long"', bool: '"boolean"', str: '"unicodeChar" arraysize="*"'}
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="utf-8"?>\n')
        file.write('<VOTABLE version="1.3" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n')
        file.write(
            f"<RESOURCE><TABLE name={quoteattr(stream.name)}><DESCRIPTION>{escape(stream.title)}</DESCRIPTION>\n"
        )
        origin = {
            "name": "provenance",
            "datatype": "char",
            "arraysize": "*",
            "value": " ".join(stream.provenance_lines()),
        }
        file.write(f"<PARAM {' '.join(f'{key}={quoteattr(value)}' for key, value in origin.items())}/>\n")
        for name in stream.widths:
            term = stream.terms[name]
            unit = f" unit={quoteattr(term.unit)}" if term.unit not in ("", "dex") else ""
            unit += f" ucd={quoteattr(ucd)}" if (ucd := stream.ucd(name)) else ""
            file.write(f"<FIELD name={quoteattr(name)} datatype={kinds[stream.kind(name)]}{unit}>")
            file.write(f"<DESCRIPTION>{escape(term.comment)}</DESCRIPTION></FIELD>\n")
        file.write("<DATA><TABLEDATA>\n")
        for batch in stream.plain_batches():
            for row in batch:
                cells = (escape(as_text(value), _XML_SPACES) for value in row)
                file.write("<TR><TD>" + "</TD><TD>".join(cells) + "</TD></TR>\n")
        file.write("</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>\n")


def _write_parquet(stream: Stream, path: Path) -> None:
    import pyarrow as pa
    from astropy.table import meta
    from astropy.table.serialize import SerializedColumn
    from pyarrow import parquet

    kinds = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
    terms = stream.terms
    # Astropy finds the units, and the width of text, under these keys.
    notes = {f"table::len::{name}": str(width) for name, width in stream.widths.items() if stream.kind(name) is str}
    fields = [
        pa.field(name, kinds[stream.kind(name)], metadata={"unit": term.unit, "description": term.meaning})
        for name, term in terms.items()
    ]
    described = _described(stream)
    if has_ids := "gaia_id" in terms and stream.kind("gaia_id") is int:
        # Astropy and pandas turn integers with a null among them into floats, which round a Gaia id. So astropy is
        # told to build that column from a filled copy and a mask, and pandas is told its type.
        described["gaia_id.data"], described["gaia_id.mask"] = np.zeros(0, int), np.zeros(0, bool)
        fields += [pa.field("gaia_id.data", pa.int64()), pa.field("gaia_id.mask", pa.bool_())]
        parts = {part: SerializedColumn({"name": f"gaia_id.{part}"}) for part in ("data", "mask")}
        masked = {"__class__": "astropy.table.column.MaskedColumn", "description": terms["gaia_id"].meaning, **parts}
        described.meta["__serialized_columns__"] = {"gaia_id": masked}
        nullable = {"name": "gaia_id", "field_name": "gaia_id", "pandas_type": "int64", "numpy_type": "Int64"}
        notes["pandas"] = json.dumps({"index_columns": [], "columns": [nullable | {"metadata": None}]})
    notes["table_meta_yaml"] = "\n".join(meta.get_yaml_from_table(described))
    with parquet.ParquetWriter(path, pa.schema(fields, notes)) as writer:
        for batch in stream.plain_batches():
            columns = dict(zip(terms, map(list, zip(*batch, strict=True)), strict=True))
            if has_ids and (ids := columns["gaia_id"]):
                columns["gaia_id.data"] = [_NULL_INTEGER if each is None else each for each in ids]
                columns["gaia_id.mask"] = [each is None for each in ids]
            writer.write_table(pa.table(columns, writer.schema))


FORMATS = {
    "csv": Format("csv", _write_csv),
    "ecsv": Format("ecsv", _write_ecsv, for_ecsv),
    "fits": Format("fits", _write_fits, in_ascii),
    "votable": Format("vot", _write_votable, for_xml),
    "parquet": Format("parquet", _write_parquet),
    "published": Format("csv", write_published),
    "mrt": Format("mrt", write_mrt, in_ascii),
    "latex": Format("tex", write_latex, for_latex),
}
