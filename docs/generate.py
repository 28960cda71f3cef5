"""Rewrite the parts of the manual that come from the code: `python docs/generate.py [DATA]`.

DATA is the folder of real spectra and the model's sources, as for the tests. Without it that table is left alone.
"""

import csv
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import apobin
from apobin.db.glossary import GLOSSARY
from apobin.db.tables import metadata
from apobin.models.records.flags import DOUBTS, ORBIT_FLAGS, TARGET_FLAGS
from apobin.models.spectra.bundle import save_bundle
from apobin.workflows.setup.wide_model import build, find_sources

FIRST = ("results", "visits", "model_fits", "comparisons", "orbit_fits")


def table(headings, rows):
    return "\n".join(
        ["| " + " | ".join(headings) + " |", "|---" * len(headings) + "|", *(f"| {' | '.join(row)} |" for row in rows)]
    )


def fill(page, name, text):
    path = Path(__file__).with_name(page)
    pattern = rf"(<!-- generated: {name} -->\n).*?(<!-- end -->)"
    path.write_text(
        re.sub(pattern, lambda found: f"{found[1]}\n{text}\n\n{found[2]}", path.read_text(), flags=re.DOTALL)
    )


def columns():
    seen, parts = set(), []
    for title in dict.fromkeys([*FIRST, *metadata.tables]):
        names = [
            column.name for column in metadata.tables[title].columns if not column.name.endswith(("_minus", "_plus"))
        ]
        parts.append(f"## `{title}`\n\n{metadata.tables[title].info['comment']}.")
        if old := [f"`{name}`" for name in names if name in seen]:
            parts.append(f"As above: {', '.join(old)}.")
        if new := [(f"`{name}`", GLOSSARY[name].unit, GLOSSARY[name].meaning) for name in names if name not in seen]:
            parts.append(table(("Column", "Unit", "Meaning"), new))
        seen.update(names)
    return "\n\n".join(parts)


def flags():
    of_target = [(f"`{k}`", v, DOUBTS[k].when if k in DOUBTS else "") for k, v in TARGET_FLAGS.items()]
    of_orbit = table(("Of an orbit", "Meaning"), [(f"`{k}`", v) for k, v in ORBIT_FLAGS.items()])
    return f"{table(('Of a target', 'Meaning', 'Makes `secure` false'), of_target)}\n\n{of_orbit}"


def real_stars(data):
    expected = {}
    for path in data.glob("spectra/expected*.csv"):
        with path.open() as file:
            expected |= {row["apogee_id"]: row for row in csv.DictReader(file)}
    rows, folders = [], [data / "spectra/dwarfs", data / "spectra/hard"]
    with TemporaryDirectory() as folder:
        save_bundle(build(find_sources([data])), Path(folder))
        model = apobin.load_model(folder)
    for result in apobin.fit_many(folders, model):
        found, theirs = (result.orbit.to_dict() if result.orbit else {}) | result.to_dict(), expected[result.apogee_id]
        found |= {"period": found["orbit"] and found["orbit"]["period"], "q_spec": result.q_spec or result.q2}

        def cell(name, digits, found=found, theirs=theirs):
            other = theirs.get(name) or (name == "q_spec" and theirs.get("q2"))
            return "" if found.get(name) is None else f"{found[name]:.{digits}f}" + (f" ({other})" if other else "")

        values = [cell(*item) for item in {"teff": 0, "q_spec": 2, "q_dyn": 2, "gamma": 2, "period": 4}.items()]
        rows.append([result.apogee_id, result.star_class, *values, ", ".join(result.flags)])
    return table(("Star", "Class", "Teff", "q_spec or q2", "q_dyn", "gamma", "P", "Flags"), rows)


if __name__ == "__main__":
    fill("columns.md", "columns", columns())
    fill("tables.md", "flags", flags())
    if sys.argv[1:]:
        fill("validation.md", "real stars", real_stars(Path(sys.argv[1])))
