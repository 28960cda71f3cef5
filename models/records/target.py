"""What the fits are given: one star's spectra on the survey's grid."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..base.arrays import FloatArray

NORTH, SOUTH = "apo25m", "lco25m"


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Flux in any unit and its error on the 8575-pixel grid. A masked pixel has infinite error.

    A velocity measured on the grid, plus `frame`, is barycentric (km/s). `pipeline_velocity` is
    the survey's own barycentric estimate, used only to centre the search. `visit_id` is its plate and MJD.
    """

    flux: FloatArray
    error: FloatArray
    frame: float = 0.0
    snr: float | None = None
    bmjd: float | None = None
    pipeline_velocity: float | None = None
    source: str = ""
    visit_id: tuple[str, int] | None = None


def merged_facts(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """An error belongs to its value, so a new value never keeps the old one's."""
    known = {name: value for name, value in new.items() if value is not None and value == value}
    return old | {f"{name}_err": None for name in known if f"{name}_err" in old} | known


@dataclass(frozen=True)
class Facts:
    """What is known of a star beside its spectra. The names are columns of `targets`."""

    ra: float | None = None
    dec: float | None = None
    gaia_id: int | None = None
    j_mag: float | None = None
    h_mag: float | None = None
    k_mag: float | None = None
    j_mag_err: float | None = None
    h_mag_err: float | None = None
    k_mag_err: float | None = None
    a_k: float | None = None
    parallax: float | None = None
    parallax_err: float | None = None
    ruwe: float | None = None
    known_period: float | None = None
    known_period_err: float | None = None

    def updated(self, values: dict[str, Any]) -> "Facts":
        """With those of the values that are facts, and known."""
        return Facts(**merged_facts(vars(self), {name: value for name, value in values.items() if name in vars(self)}))


@dataclass(frozen=True, eq=False)
class Target:
    """A star's combined spectrum, its visits in order of time, or both.

    `vscatter` is the scatter of the pipeline velocities that made the combined spectrum.
    `release` is the newest data release among its files.
    """

    apogee_id: str
    combined: Spectrum | None = None
    visits: tuple[Spectrum, ...] = ()
    vscatter: float | None = None
    telluric: bool = False
    simulated: bool = False
    facts: Facts = field(default_factory=Facts)
    release: int | None = None
    telescopes: frozenset[str] = frozenset()
    commissioning: bool = False

    def knowing(self, values: dict[str, Any]) -> "Target":
        """With what a catalog or a table says, which overrules the headers."""
        return replace(self, facts=self.facts.updated(values), telluric=self.telluric or bool(values.get("telluric")))
