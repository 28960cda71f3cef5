"""What the fits are given: one star's spectra on the survey's grid."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

from ..base.arrays import FloatArray

NORTH, SOUTH = "apo25m", "lco25m"
ROW_FACTS = ("other_velocities", "gaia_transits", "gaia_orbits")


def is_southern(telescopes: Set[str]) -> bool:
    """Whether a star with spectra from these is for a southern model. One that both observed is not."""
    return telescopes == {SOUTH}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Flux in any unit and its error on the 8575-pixel grid. A masked pixel has infinite error.

    A velocity measured on the grid, plus `frame`, is barycentric (km/s). `pipeline_velocity` is
    the survey's own barycentric estimate, used only to centre the search. `visit_id` is its plate and MJD.
    `bright_neighbour` is the survey's flag for a much brighter star in the next fibre.
    """

    flux: FloatArray
    error: FloatArray
    frame: float = 0.0
    snr: float | None = None
    bmjd: float | None = None
    pipeline_velocity: float | None = None
    source: str = ""
    visit_id: tuple[str, int] | None = None
    bright_neighbour: bool = False

    @property
    def description(self) -> str:
        """Its file and time."""
        time = "" if self.bmjd is None else f"BMJD {self.bmjd:.3f}"
        return " at ".join(filter(None, (self.source, time))) or "a visit with no name or time"


def merged_facts(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """An error belongs to its value, so a new value never keeps the old one's."""
    known = {name: value for name, value in new.items() if value is not None and value == value}
    return old | {f"{name}_err": None for name in known if f"{name}_err" in old} | known


@dataclass(frozen=True)
class Facts:
    """What is known of a star beside its spectra. The names are columns of `targets`.

    Each of ROW_FACTS holds the star's rows of the table of that name.
    """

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
    a_k_err: float | None = None
    known_t0: float | None = None
    known_t0_err: float | None = None
    known_inclination: float | None = None
    known_inclination_err: float | None = None
    other_velocities: Sequence[Mapping[str, Any]] | None = None
    gaia_transits: Sequence[Mapping[str, Any]] | None = None
    gaia_orbits: Sequence[Mapping[str, Any]] | None = None

    def updated(self, values: dict[str, Any]) -> "Facts":
        """With those of the values that are facts, and known."""
        return Facts(**merged_facts(vars(self), {name: value for name, value in values.items() if name in vars(self)}))


@dataclass(frozen=True, eq=False)
class Target:
    """One star's spectra and what else is known of it, as `read_target` and `make_target` give them.

    Attributes
    ----------
    apogee_id : str
        The survey's id of the star.
    combined : Spectrum or None
        The survey's sum of the visits, if the files hold one.
    visits : tuple of Spectrum
        In order of time. Each has `flux` and `error` on APOGEE's grid of 8575 pixels, with an infinite error where a
        pixel is masked; `bmjd` in days; and `frame`, the km/s that make a velocity on that grid barycentric.
    vscatter : float or None
        Scatter of the pipeline's velocities that made the combined spectrum, in km/s.
    telluric : bool
        Whether the star was observed as a telluric standard.
    simulated : bool
        Whether the spectra are simulated.
    facts : Facts
        Position, photometry, parallax and what is known of the orbit, under the names and in the units that
        `make_target` lists.
    release : int or None
        The newest data release among the star's files.
    telescopes : frozenset of str
        The telescopes that took the spectra, such as "apo25m".
    commissioning : bool
        Whether some spectra are from commissioning, when the resolution was lower.
    missing_file : bool
        Whether the star has another file, which was not to be had.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> len(target.visits), target.visits[0].flux.shape
    (3, (8575,))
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
    missing_file: bool = False

    def knowing(self, values: dict[str, Any]) -> "Target":
        """Give a copy with facts from a catalog or a table, which overrule the headers.

        Parameters
        ----------
        values : dict
            Plain numbers under the names and in the units that `make_target` lists, and perhaps "telluric" and
            "missing_file". Other keys, None and NaN are ignored. A new value never keeps the old one's error.

        Returns
        -------
        Target
            With the same spectra.

        Examples
        --------
        >>> target = apobin.read_target("spectra/2M19245882+4714573")
        >>> target.knowing({"parallax": 4.2, "parallax_err": 0.02}).facts.parallax
        4.2
        """
        return replace(
            self,
            facts=self.facts.updated(values),
            telluric=self.telluric or bool(values.get("telluric")),
            missing_file=self.missing_file or bool(values.get("missing_file")),
        )
