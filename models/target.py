"""What the fits are given: one star's spectra on the survey's grid."""

from dataclasses import dataclass

from .arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Flux in any unit and its error on the 8575-pixel grid. A masked pixel has infinite error.

    A velocity measured on the grid, plus `frame`, is barycentric (km/s). `pipeline_velocity` is
    the survey's own barycentric estimate, used only to centre the search.
    """

    flux: FloatArray
    error: FloatArray
    frame: float = 0.0
    snr: float | None = None
    bmjd: float | None = None
    pipeline_velocity: float | None = None
    source: str = ""


@dataclass(frozen=True, eq=False)
class Target:
    """A star's combined spectrum, its visits in order of time, or both.

    `vscatter` is the scatter of the pipeline velocities that made the combined spectrum.
    """

    apogee_id: str
    combined: Spectrum | None = None
    visits: tuple[Spectrum, ...] = ()
    vscatter: float | None = None
    telluric: bool = False
    simulated: bool = False
