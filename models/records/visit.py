"""What is measured at one visit."""

from dataclasses import dataclass

# In km/s: the error of a velocity about which the spectrum says nothing.
UNKNOWN_ERROR = 100.0
# In km/s: a companion's velocity with a larger error does not say whether its lines stood apart.
ROUGHEST_ERROR = 10.0


@dataclass(frozen=True)
class Visit:
    """Each star's velocity at one visit, as in `Result.visits`.

    Attributes
    ----------
    bmjd : float or None
        Time of mid-exposure, BJD_TDB - 2400000.5, in days. None if the file gives no time.
    snr : float
        Signal-to-noise ratio a pixel.
    source : str
        Name of the file.
    v1, v1_err : float
        Barycentric velocity of the primary and its error, in km/s. An error of 100 means that no lines were seen.
    v2, v2_err, v3, v3_err : float or None
        The same for the second and third stars, in km/s, if they are seen in this visit.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> result = apobin.fit(target, apobin.load_model())
    >>> offsets = [visit.v1 - visit.v2 for visit in result.visits]
    >>> len(offsets)
    3
    """

    bmjd: float | None
    snr: float
    source: str
    v1: float
    v1_err: float
    v2: float | None = None
    v2_err: float | None = None
    v3: float | None = None
    v3_err: float | None = None
