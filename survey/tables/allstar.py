"""The survey's catalogs of stars: allStar from DR12 to DR17, and the Astra summaries of DR19 and DR20."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.arrays import BoolArray, FloatArray, IntArray
from ...models.base.errors import InputError
from ..archive.paths import ASTRA_RELEASES, RELEASES, apstar_path, mwm_visit_path
from ..archive.star_names import StarName, nearest_to
from ..dust import extinction_of, targeting_extinction
from ..fits_file import Header, read_bytes
from ..identifiers import clean_id, from_sdss_id
from .fits_columns import Columns, read_columns
from .matching import KnownStar

# Each quantity's columns: calibrated values first, then raw ones. A number picks one entry of an array.
_NUMBERS: dict[str, tuple[str | tuple[str, int], ...]] = {
    "survey_teff": ("teff", "teff_spec", ("fparam", 0), "raw_teff"),
    "survey_logg": ("logg", "logg_spec", ("fparam", 1), "raw_logg"),
    "survey_feh": ("fe_h", "m_h", "param_m_h", "m_h_atm", ("fparam", 3), "raw_fe_h", "raw_m_h_atm"),
    "snr": ("snr",),
    "n_visits": ("nvisits", "n_visits"),
    "ra": ("ra",),
    "dec": ("dec",),
    "j_mag": ("j", "j_mag"),
    "h_mag": ("h", "h_mag"),
    "k_mag": ("k", "k_mag"),
    **{f"{band}_mag_err": (f"{band}_err", f"e_{band}_mag") for band in "jhk"},
    "a_k": ("ak_targ",),
    "survey_mgfe": ("mg_fe",),
    "parallax": ("gaiaedr3_parallax", "gaia_parallax", "plx", "parallax"),
    "parallax_err": ("gaiaedr3_parallax_error", "gaia_parallax_error", "e_plx", "parallax_error"),
    "pmra": ("gaiaedr3_pmra", "gaia_pmra", "pmra", "targ_pmra"),
    "pmdec": ("gaiaedr3_pmdec", "gaia_pmdec", "pmdec", "pmde", "targ_pmdec"),
}
# Those that are not columns of `targets`.
_FOR_CHOOSING = ("snr", "n_visits", "pmra", "pmdec")
_TELLURIC_BITS = {
    "apogee_target2": 9,
    "apogee2_target2": 9,
    "extratarg": 2,
    "sdss4_apogee_extra_target_flags": 2,
}
_GAIA_IDS = ("gaiaedr3_source_id", "gaia_dr3_source_id", "gaia_source_id")
_OTHERS = ("apogee_id", "sdss4_apogee_id", "sdss_id", "file", "telescope", "field", "location_id", *_GAIA_IDS)
_DUST = ("ebv", "ebv_flags")
_VALUES = {place if isinstance(place, str) else place[0] for places in _NUMBERS.values() for place in places}
_ALL, _KEYS = {*_VALUES, *_TELLURIC_BITS, *_OTHERS, *_DUST}, ("apogee_id", "sdss_id")
# Lesser values are placeholders. A proper motion in mas/yr can be less than any other value.
_FILL, _FILL_OF_MOTION = -900, -9990


def write_index(catalog: Path, index: Path) -> None:
    """The catalog again, with only the columns that apobin reads."""
    from astropy.io import fits
    from astropy.table import Table

    table = fits.table_to_hdu(Table(read_columns(catalog, _ALL, _KEYS), copy=False))
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"V_ASTRA": _astra_version(catalog)})), table]).writeto(
        index, overwrite=True
    )


class Catalog:
    """One entry a star. A star that was observed in several fields has the values of its best row."""

    def __init__(self, path: Path, columns: Columns | None = None) -> None:
        """`columns` stand in for the file's, if they are given."""
        self._astra = "" if columns else _astra_version(path)
        self._columns = columns = columns or read_columns(path, _ALL, _KEYS)
        if not {"teff", "fparam", "raw_teff"} & columns.keys():
            raise InputError(f"{path}: the table has no TEFF; expected allStar, or astraAllStarASPCAP from DR19 on.")
        self._lite_version = _version_without_files(path, columns)
        self.rows = len(columns.get("apogee_id", columns.get("sdss_id", ())))
        numbers = {
            name: self._first_known(places, _FILL_OF_MOTION if name.startswith("pm") else _FILL)
            for name, places in _NUMBERS.items()
        }
        # DR17 keeps a row where its velocity fit failed. No visit was combined, and so no file was written.
        self._unmade = numbers["n_visits"] == 0
        if "ebv" in columns:
            # Bit 0 marks an upper limit, such as all the dust along the line of sight. The star lies somewhere in it.
            share = np.where(columns.pop("ebv_flags", np.zeros(self.rows, int)) & 1, 0.5, 1.0)
            numbers["a_k"] = np.where(
                np.isnan(numbers["a_k"]), extinction_of(self._first_known(("ebv",))) * share, numbers["a_k"]
            )
        for name in _VALUES:
            columns.pop(name, None)
        self.ids, self._star = np.unique(self._row_ids(), return_inverse=True)
        known = np.isfinite(numbers["survey_teff"] + numbers["survey_logg"] + numbers["survey_feh"])
        self._order = np.lexsort((-np.nan_to_num(numbers["snr"]), self._unmade, ~known, self._star))
        self._starts = np.searchsorted(self._star[self._order], np.arange(len(self.ids) + 1))
        self._best = self._order[self._starts[:-1]]
        self.values = {name: column[self._best] for name, column in numbers.items()}
        self.values["n_visits"] = np.bincount(self._star, np.nan_to_num(numbers["n_visits"])).astype(float)
        flagged = [
            (columns[name] != -1) & (columns[name] >> bit & 1 > 0)
            for name, bit in _TELLURIC_BITS.items()
            if name in columns
        ]
        self.telluric = self._any_row(np.any([np.zeros(self.rows, bool), *flagged], axis=0))

    def in_fields(self, fields: list[str]) -> BoolArray:
        names = self._columns.get("field", np.zeros(self.rows, "S1")).astype("S")
        return self._any_row(np.isin(np.strings.lower(names), [field.strip().lower().encode() for field in fields]))

    def entries(self, stars: IntArray) -> Iterator[tuple[str, list[str], dict[str, Any]]]:
        """Each star's id, its files relative to the archive's root, and what is known of it."""
        names = [name for name in _NUMBERS if name not in _FOR_CHOOSING]
        for star in stars:
            rows = self._order[self._starts[star] : self._starts[star + 1]]
            files = [path for path in dict.fromkeys(map(self._file, rows)) if path]
            values = (self.values[name][star].item() for name in names)
            facts = {name: value for name, value in zip(names, values, strict=True) if value == value}
            facts |= {"telluric": bool(self.telluric[star]), "field": self._text("field", self._best[star])}
            facts |= targeting_extinction(facts.get("a_k"))
            facts["gaia_id"] = self._number(star, _GAIA_IDS)
            yield self.ids[star].decode(), files, facts

    def find(self, name: StarName) -> int | None:
        """The star's place in `ids`."""
        if name.position:
            ra, dec, *motion = (self.values[key] for key in ("ra", "dec", "pmra", "pmdec"))
            return nearest_to(name, ra, dec, (motion[0], motion[1]))
        number, kinds = (name.gaia_id, _GAIA_IDS) if name.gaia_id else (name.sdss_id, ("sdss_id",))
        rows = [self._columns[kind] == number for kind in kinds if number and kind in self._columns]
        found = self._any_row(np.any(rows, axis=0)) if rows else self.ids == (name.apogee_id or "").encode()
        return int(found.argmax()) if found.any() else None

    def identify(self, ids: Sequence[str]) -> Iterator[KnownStar]:
        """These stars of the catalog, with their other ids and their positions."""
        for apogee_id, star in zip(ids, np.searchsorted(self.ids, np.array(ids, "S")).tolist(), strict=True):
            ra, dec = (self.values[name][star].item() for name in ("ra", "dec"))
            place = (ra, dec) if np.isfinite(ra + dec) else (None, None)
            yield KnownStar(apogee_id, self._number(star, _GAIA_IDS), self._number(star, ("sdss_id",)), *place)

    def _number(self, star: int, names: Sequence[str]) -> int | None:
        numbers = (int(self._columns[name][self._best[star]]) for name in names if name in self._columns)
        return next((number for number in numbers if number > 0), None)

    def _first_known(self, places: tuple[str | tuple[str, int], ...], fill: float = _FILL) -> FloatArray:
        values: FloatArray = np.full(self.rows, np.nan, np.float64 if places[0] in ("ra", "dec") else np.float32)
        for place in places:
            name, entry = (place, None) if isinstance(place, str) else place
            if name in self._columns:
                column = self._columns[name] if entry is None else self._columns[name][:, entry]
                np.copyto(values, column, "unsafe", np.isnan(values) & (column > fill) & np.isfinite(column))
        return values

    def _row_ids(self) -> np.ndarray[Any, Any]:
        stated = self._columns.get("apogee_id", self._columns.get("sdss4_apogee_id", np.zeros(self.rows, "S1")))
        numbers = self._columns.get("sdss_id", np.zeros(self.rows, int))
        return np.array(
            [
                (clean_id(name.decode("ascii", "replace")) or from_sdss_id(number)).encode("ascii", "replace")
                for name, number in zip(stated, numbers, strict=True)
            ]
        )

    def _any_row(self, rows: BoolArray) -> BoolArray:
        return np.bincount(self._star, rows, len(self.ids)) > 0

    def _text(self, name: str, row: int) -> str:
        value = self._columns[name][row] if name in self._columns else b""
        return (value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)).replace("\0", "")

    def _file(self, row: int) -> str | None:
        if "file" not in self._columns and "sdss_id" in self._columns:
            return mwm_visit_path(int(self._columns["sdss_id"][row]), self._astra)
        location = int(self._columns["location_id"][row]) if "location_id" in self._columns else 0
        file, telescope = self._text("file", row), self._text("telescope", row)
        if file in ("", "N/A"):
            if self._unmade[row]:
                return None
            # Some rows leave the name out; it follows from the release, which the other rows give.
            apogee_id = self.ids[self._star[row]].decode()
            commissioning = "extratarg" in self._columns and self._columns["extratarg"][row] & 2
            product = ("asStar" if telescope == "lco25m" else "apStar") + ("C" if commissioning else "")
            file = f"{product}-{self._version}-{apogee_id}.fits"
        return apstar_path(file, telescope, self._text("field", row), location)

    @cached_property
    def _version(self) -> str:
        names = (self._text("file", row) for row in range(self.rows))
        return next((name.split("-")[1] for name in names if "-" in name), self._lite_version)


def _version_without_files(path: Path, columns: Columns) -> str:
    """allStarLite names no files. If it has been renamed too, its Gaia columns tell DR17 from DR16."""
    named = next((version for version in RELEASES if f"-{version}-" in path.name), None)
    return named or ("dr17" if "gaiaedr3_source_id" in columns else "r12" if "gaia_source_id" in columns else "")


def _astra_version(path: Path) -> str:
    """From the header, or else the name. An excerpt that has lost both is taken for DR19's."""
    named = next((version for version in ASTRA_RELEASES if f"-{version}" in path.name), "0.6.0")
    return Header(read_bytes(path, 28_800)).text("V_ASTRA") or named
