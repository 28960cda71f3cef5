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
from apobin.db.tables import CATALOG_OF_CLASS, CATALOGS, metadata
from apobin.models.records.flags import DOUBTS, ORBIT_FLAGS, TARGET_FLAGS
from apobin.models.spectra.bundle import save_bundle
from apobin.workflows.setup.wide_model import build, find_sources

FIRST = (
    "results",
    "visits",
    "model_fits",
    "comparisons",
    "orbit_fits",
    "orbit_draws",
    "targets",
    "other_velocities",
    "gaia_transits",
    "gaia_orbits",
    "reviews",
)
BESIDE = ("_err", "_minus", "_plus")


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


def described(names):
    """Columns that differ only in a star's number share a row."""
    groups = {}
    for name in names:
        number = re.search(r"[123]$", name)
        meaning = (
            re.sub(rf"star {number[0]}\b", "that star", GLOSSARY[name].meaning) if number else GLOSSARY[name].meaning
        )
        groups.setdefault((GLOSSARY[name].unit, meaning, name.rstrip("123")), []).append(f"`{name}`")
    return [
        (", ".join(names), f"{meaning} [{unit}]" if unit else meaning) for (unit, meaning, _), names in groups.items()
    ]


def columns():
    seen, parts = set(), []
    for title in (*FIRST, *CATALOGS):
        names = [column.name for column in metadata.tables[title].columns if not column.name.endswith(BESIDE)]
        parts.append(f"## `{title}`")
        if title == "orbits":
            parts.append("Those of `orbit_fits` that describe a solved orbit, and the star's `class` and position.")
        elif old := [f"`{name}`" for name in names if name in seen and name not in shared_by_catalogs(title)]:
            lead = "The columns that it shares with `single_stars`, and" if shared_by_catalogs(title) else "As above"
            parts.append(f"{lead}: {', '.join(old)}.")
        if new := described(name for name in names if name not in seen):
            parts.append(table(("Column", "Meaning"), new))
        seen.update(names)
    return "\n\n".join(parts)


def shared_by_catalogs(title):
    """Those that the first catalog lists for all."""
    first, *others = (set(each.columns.keys()) for each in CATALOG_OF_CLASS.values())
    return first.intersection(*others) if title in CATALOGS and title != "single_stars" else set()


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
    fill("flags.md", "flags", flags())
    if sys.argv[1:]:
        fill("validation.md", "real stars", real_stars(Path(sys.argv[1])))
