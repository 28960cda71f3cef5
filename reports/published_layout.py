"""The catalogs under the names and headings of the paper's tables."""

from itertools import chain
from pathlib import Path

from .cells import BLANK, Stream, write_csv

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
# Each catalog's file name and headings, after APOGEE_ID.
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


_HEADINGS = {"apogee_id": "APOGEE_ID", "simulated": "SIMULATED"} | {
    name: heading for _, headings in PUBLISHED.values() for name, heading in headings.items()
}


def published_name(stream: Stream) -> str:
    return PUBLISHED[stream.name][0] if stream.name in PUBLISHED else f"Table_{stream.name}"


def write_published(stream: Stream, path: Path) -> None:
    """Of columns that a user chose, those that the paper has get its headings."""
    names = stream.chosen or ["apogee_id", *PUBLISHED[stream.name][1], *["simulated"] * stream.provenance["simulated"]]
    headings = {name: _HEADINGS.get(name, name) if stream.origins.get(name) == name else name for name in names}
    rows = ([BLANK if record[name] is None else record[name] for name in headings] for record in stream.records())
    write_csv(path, chain([list(headings.values())], rows))


def write_flags(streams: list[Stream], path: Path) -> None:
    """What the paper's layout has no place for."""
    names = ("apogee_id", "flags", "reviewed", "ra", "dec", "gaia_id", "p_multiple", "secure")
    rows = ([stream.name, *map(row.get, names)] for stream in streams for row in stream.records())
    write_csv(path, chain([["table", *names]], rows))
