"""An orbit, or the reason why there is none."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Never, Self, overload

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import UsageError
from ..layout.orbits import ELEMENTS as ELEMENTS
from ..layout.orbits import Elements
from .astrometry import SkyPath
from .prediction import prediction_table
from .series import EXTRAS, Series
from .summary import orbit_html, orbit_text

if TYPE_CHECKING:
    from astropy.table import Table

DERIVED = ("a1_sini", "a_sini", "m1_sin3i", "m2_sin3i", "mass_function")
GEOMETRY = ("t_conj1", "t_conj2", "inclination")
TRUE_SIZES = ("m1", "m2", "a")
# What true masses rest on.
DYNAMICS, ISOCHRONES, GIVEN, GUESS = "dynamics", "isochrones", "given", "guess"
ON_THE_SKY = ("a0", "node", "parallax", "g_light_ratio")

_OF_INSTRUMENTS = ("instrument_names", "offsets", "offsets_minus", "offsets_plus", "jitters")


class Interval(NamedTuple):
    """A posterior's median and its middle 68%, in the unit of the quantity.

    Attributes
    ----------
    median : float
        The 50th percentile.
    minus, plus : float
        The distances from the median down to the 16th percentile, and up to the 84th.

    Examples
    --------
    >>> orbit = apobin.fit_orbit("KIC6778289.csv")
    >>> median, minus, plus = orbit.values["period"]
    >>> round(median, 1), minus + plus < 0.1
    (30.1, True)
    """

    median: float
    minus: float
    plus: float


class _Part:
    """An attribute of `Orbit` that reads one number of an interval in its `values`."""

    def __init__(self, quantity: str, part: str) -> None:
        self.quantity, self.part = quantity, part

    @overload
    def __get__(self, orbit: None, owner: type) -> Self: ...
    @overload
    def __get__(self, orbit: "Orbit", owner: type) -> float | None: ...
    def __get__(self, orbit: "Orbit | None", owner: type) -> Self | float | None:
        if orbit is None:
            return self
        interval = orbit.values.get(self.quantity)
        return None if interval is None else getattr(interval, self.part)

    # Without it, help() would list these attributes as methods.
    def __set__(self, orbit: "Orbit", value: Never) -> None:
        raise AttributeError(f"{self.quantity} cannot be set.")


def _parts(quantity: str) -> tuple[_Part, _Part, _Part]:
    return _Part(quantity, "median"), _Part(quantity, "minus"), _Part(quantity, "plus")


@dataclass(frozen=True, eq=False)
class Orbit:
    """A Keplerian orbit, or the reason why there is none, as `fit_orbit` and `Result.orbit` give it.

    The quantities from `period` to `g_light_ratio` are posterior medians. Each also has attributes that end in `_minus`
    and `_plus`, such as `period_minus`: the distances to the ends of its middle 68%. All but `parallax` are
    None unless the orbit is solved, and those that need the second star's velocities are None without them.

    Attributes
    ----------
    status : str
        "solved", "ambiguous" (several periods fit), "insufficient" (the data are too few) or "poor_fit".
    reason : str or None
        Why the orbit is not solved.
    flags : tuple of str
        Names of the warnings that apply. `print` shows their meanings with the orbit.
    period : float or None
        Orbital period, in days.
    tp : float or None
        Time of periastron nearest the middle of the data, BMJD, in days.
    e : float or None
        Eccentricity.
    omega : float or None
        Argument of periastron of the first star, in rad.
    k1, k2 : float or None
        Velocity semi-amplitudes of the first and second stars, in km/s.
    gamma : float or None
        Barycentric velocity of the pair's centre of mass, in km/s.
    jitter : float or None
        Velocity scatter beyond the stated errors, in km/s.
    a1_sini, a_sini : float or None
        Projected semi-major axes of the first star's orbit and of the relative orbit, in solar radii.
    m1_sin3i, m2_sin3i : float or None
        M sin^3 i of the first and second stars, in solar masses.
    mass_function : float or None
        From the first star's motion, in solar masses.
    drift : float or None
        Steady change of both stars' velocities, in km/s a day, where the data ask for one.
    gamma_diff : float or None
        The second star's zero point less the first's, in km/s, where the data ask for one. `gamma` is then the first's.
    t_conj1, t_conj2 : float or None
        Times of conjunction nearest the middle of the data, BMJD, in days: with the first star behind the second, and
        with the second behind the first. They stay precise for a circular orbit, where `tp` does not.
    inclination : float or None
        From Gaia, as it was given, or else from the first star's mass and its M sin^3 i, in rad. pi / 2 is edge on, and
        above that the stars turn clockwise on the sky.
    m1, m2 : float or None
        With Gaia's orbit or a given inclination, the masses of the first and second stars, in solar masses.
    a : float or None
        With those, the semi-major axis of the relative orbit, in solar radii.
    a0 : float or None
        Semi-major axis of the photocentre's orbit, in mas.
    node : float or None
        Position angle of the first star's ascending node, east of north, in rad.
    parallax : float or None
        From Gaia's astrometry, in mas.
    g_light_ratio : float or None
        The second star's light over the first's, in Gaia's G band.
    mass_basis : str or None
        What `m1` and `m2` rest on: "dynamics", or a first star's mass from "isochrones", as "given", or as a "guess".
    wobble : str or None
        What Gaia's astrometry shows: "none", "acceleration" or "orbit".
    gaia_period : float or None
        The period from Gaia alone, in days.
    p_eclipse : float or None
        Probability that the stars eclipse, from the inclination and their radii. It is 1 if an eclipse was given.
    eclipsed_star : int or None
        Which of the orbit's stars, 1 or 2, is behind at the given time of eclipse.
    drift_epoch : float or None
        With a drift, the BMJD at which `gamma` holds, in days.
    values : dict of str to Interval
        Those of the above quantities that apply, by name.
    period_low, period_high : float or None
        The ends of the middle 90% of the period's posterior, in days. An unsolved orbit with `draws` has them too.
    rival_periods : tuple of float
        Periods that fit about equally well, best first, in days.
    m2_min : float or None
        Least mass of an unseen companion, at 95% confidence, in solar masses.
    n_epochs : int
        Epochs with a velocity.
    un_vn : float or None
        Coverage of phase and velocity, from 0 to 1 (Troup et al. 2016).
    rms : float or None
        Root mean square of the residuals, in km/s.
    stars : str
        Which stars' velocities were fitted, such as "1+3".
    steady_velocity : float or None
        Barycentric velocity of a triple's outer star, in km/s.
    dropped_times, swapped_times : tuple of float
        Times at which a velocity was left out, and at which the two stars were exchanged, in days.
    instruments : dict of str to (Interval, Interval)
        Each instrument's offset from the first, and its jitter, in km/s. `gamma` is on the first one's zero point.
    instrument_names, offsets, jitters : tuple
        The same, with a value for each instrument, in km/s. `offsets_minus` and `offsets_plus` hold the errors.
    samples : ndarray or None
        A solved orbit's posterior, of shape (samples, 8): period, tp, e, omega, k1, k2 (NaN for one star), gamma and
        jitter. `samples_table` gives it with names and units.
    extra_samples : dict of str to ndarray
        What else was sampled, in the same order: "offset_NAME" and "jitter_NAME" for each further instrument, and
        where they apply "drift", "gamma_diff", "inclination", "m1", "m2", "a", and those from Gaia.
    draws : ndarray or None
        For a moving star with no solved orbit, draws from a posterior of many modes: the same columns but for jitter.
    series : Series or None
        The data with swaps undone: `time` in days, and `velocity` and `error` of shape (epochs, 2) in km/s.
    dropped : ndarray or None
        The velocities that were left out of `series`, in km/s.
    sky : SkyPath or None
        What the figure of Gaia's orbit draws.
    apogee_id : str or None
        The star's id, if it has one.

    Examples
    --------
    >>> orbit = apobin.fit_orbit("KIC6778289.csv")
    >>> orbit.status, round(orbit.period, 1), round(orbit.k1 / orbit.k2, 1)
    ('solved', 30.1, 0.7)
    >>> orbit.period_plus < 0.1
    True
    """

    status: str
    n_epochs: int
    reason: str | None = None
    un_vn: float | None = None
    values: dict[str, Interval] = field(default_factory=dict)
    rival_periods: tuple[float, ...] = ()
    flags: tuple[str, ...] = ()
    rms: float | None = None
    stars: str = "1+2"
    steady_velocity: float | None = None
    samples: FloatArray | None = None
    series: Series | None = None
    dropped: FloatArray | None = None
    draws: FloatArray | None = None
    apogee_id: str | None = None
    period_low: float | None = None
    period_high: float | None = None
    m2_min: float | None = None
    dropped_times: tuple[float, ...] = ()
    swapped_times: tuple[float, ...] = ()
    instruments: dict[str, tuple[Interval, Interval]] = field(default_factory=dict)
    drift_epoch: float | None = None
    p_eclipse: float | None = None
    eclipsed_star: int | None = None
    extra_samples: dict[str, FloatArray] = field(default_factory=dict)
    mass_basis: str | None = None
    wobble: str | None = None
    gaia_period: float | None = None
    sky: SkyPath | None = None

    # Written out, so that editors and type checkers see them. With no annotation, they are not fields.
    period, period_minus, period_plus = _parts("period")
    tp, tp_minus, tp_plus = _parts("tp")
    e, e_minus, e_plus = _parts("e")
    omega, omega_minus, omega_plus = _parts("omega")
    k1, k1_minus, k1_plus = _parts("k1")
    k2, k2_minus, k2_plus = _parts("k2")
    gamma, gamma_minus, gamma_plus = _parts("gamma")
    jitter, jitter_minus, jitter_plus = _parts("jitter")
    a1_sini, a1_sini_minus, a1_sini_plus = _parts("a1_sini")
    a_sini, a_sini_minus, a_sini_plus = _parts("a_sini")
    m1_sin3i, m1_sin3i_minus, m1_sin3i_plus = _parts("m1_sin3i")
    m2_sin3i, m2_sin3i_minus, m2_sin3i_plus = _parts("m2_sin3i")
    mass_function, mass_function_minus, mass_function_plus = _parts("mass_function")
    drift, drift_minus, drift_plus = _parts("drift")
    gamma_diff, gamma_diff_minus, gamma_diff_plus = _parts("gamma_diff")
    t_conj1, t_conj1_minus, t_conj1_plus = _parts("t_conj1")
    t_conj2, t_conj2_minus, t_conj2_plus = _parts("t_conj2")
    inclination, inclination_minus, inclination_plus = _parts("inclination")
    m1, m1_minus, m1_plus = _parts("m1")
    m2, m2_minus, m2_plus = _parts("m2")
    a, a_minus, a_plus = _parts("a")
    a0, a0_minus, a0_plus = _parts("a0")
    node, node_minus, node_plus = _parts("node")
    parallax, parallax_minus, parallax_plus = _parts("parallax")
    g_light_ratio, g_light_ratio_minus, g_light_ratio_plus = _parts("g_light_ratio")
    instrument_names = property(lambda self: tuple(self.instruments))
    offsets = property(lambda self: tuple(offset.median for offset, _ in self.instruments.values()))
    offsets_minus = property(lambda self: tuple(offset.minus for offset, _ in self.instruments.values()))
    offsets_plus = property(lambda self: tuple(offset.plus for offset, _ in self.instruments.values()))
    jitters = property(lambda self: tuple(jitter.median for _, jitter in self.instruments.values()))

    def to_dict(self) -> dict[str, Any]:
        """Give the orbit as plain values, as `apobin orbit --json` prints them.

        Returns
        -------
        dict
            The attributes but for `values`, the samples, `draws`, `series`, `dropped`, `sky` and `apogee_id`.
            `instruments` becomes the lists "instrument_names", "offsets", "jitters" and the offsets' errors.

        Examples
        --------
        >>> orbit = apobin.fit_orbit("KIC6778289.csv")
        >>> orbit.to_dict()["k1_plus"] == orbit.k1_plus
        True
        """
        record: dict[str, Any] = {"status": self.status, "n_epochs": self.n_epochs, "un_vn": self.un_vn}
        record |= self._intervals(ELEMENTS + DERIVED + EXTRAS + GEOMETRY)
        return record | {
            "rms": self.rms,
            "stars": self.stars,
            "steady_velocity": self.steady_velocity,
            "rival_periods": list(self.rival_periods),
            "flags": list(self.flags),
            "reason": self.reason,
            "period_low": self.period_low,
            "period_high": self.period_high,
            "m2_min": self.m2_min,
            "dropped_times": list(self.dropped_times),
            "swapped_times": list(self.swapped_times),
            "drift_epoch": self.drift_epoch,
            "p_eclipse": self.p_eclipse,
            **self._intervals(TRUE_SIZES),
            "eclipsed_star": self.eclipsed_star,
            **{name: list(getattr(self, name)) for name in _OF_INSTRUMENTS},
            **self._intervals(ON_THE_SKY),
            "mass_basis": self.mass_basis,
            "wobble": self.wobble,
            "gaia_period": self.gaia_period,
        }

    def _intervals(self, names: tuple[str, ...]) -> dict[str, float | None]:
        parts = (zip(("", "_minus", "_plus"), self.values.get(name, (None,) * 3), strict=True) for name in names)
        return {name + end: value for name, own in zip(names, parts, strict=True) for end, value in own}

    def __str__(self) -> str:
        return orbit_text(self.to_dict())

    def _repr_html_(self) -> str:
        return orbit_html(self.to_dict())

    def predict(self, times: Any, error: float | None = None) -> "Table":
        """Predict each star's velocity, from the samples of a solved orbit or the draws of an unsolved one.

        Parameters
        ----------
        times : float, str, array_like or astropy.time.Time
            BMJD, in days. A number above 2,000,000 is a Julian date, and a text is an ISO date.
        error : float or quantity, optional
            The error of a future measurement, in km/s. With it the intervals are for that measurement, and include the
            jitter. Without it they are for the orbit's curve.

        Returns
        -------
        astropy.table.Table
            A row for each time, with `bmjd` and `v1`, the median in km/s on the zero point of `gamma`. `v1_minus` and
            `v1_plus` reach the ends of the middle 68%, and `v1_low` and `v1_high` are the ends of the middle 90%. The
            same follow for `v2`, if the second star is seen.

        Raises
        ------
        ApobinError
            If the orbit has neither samples nor draws, or a time is not a number.

        Examples
        --------
        >>> orbit = apobin.fit_orbit("KIC6778289.csv")
        >>> table = orbit.predict([60000.0, 60007.5])
        >>> table.colnames[:6]
        ['bmjd', 'v1', 'v1_minus', 'v1_plus', 'v1_low', 'v1_high']
        """
        if (posterior := self.draws if self.samples is None else self.samples) is None:
            raise UsageError(f"This orbit has no samples or draws to predict from, since {self.reason}.")
        return prediction_table(Elements(posterior), self.extra_samples, self.drift_epoch, times, error)

    def instrument_records(self) -> list[dict[str, Any]]:
        """Give each instrument's offset from the first, and its jitter, as plain values.

        Returns
        -------
        list of dict
            With "instrument", and "offset" and "jitter" in km/s, each with its "_minus" and "_plus". The list is empty
            unless the orbit is solved and the velocities name several instruments.

        Examples
        --------
        >>> from astropy.table import Table
        >>> table = Table.read("KIC6778289.csv")
        >>> table["instrument"] = ["north" if row % 2 else "south" for row in range(len(table))]
        >>> sorted(record["instrument"] for record in apobin.fit_orbit(table).instrument_records())
        ['north', 'south']
        """
        names = [f"{name}{side}" for name in ("offset", "jitter") for side in ("", "_minus", "_plus")]
        return [
            {"instrument": instrument, **dict(zip(names, (*offset, *jitter), strict=True))}
            for instrument, (offset, jitter) in self.instruments.items()
        ]

    def compact_draws(self) -> dict[str, Any]:
        """Give the draws of an unsolved orbit as the table `orbit_draws` holds them. The orbit must have `draws`.

        A phase keeps in four bytes the precision that a time of periastron would lose.

        Returns
        -------
        dict
            "epoch" is the BMJD to which the phases refer. The rest are lists with a value for each draw: "periods" (d),
            "phases" (the mean anomaly at the epoch, rad), "eccentricities", "omegas" (rad), and "k1s", "gammas" and for
            a pair "k2s" (km/s).

        Examples
        --------
        >>> from astropy.table import Table
        >>> orbit = apobin.fit_orbit(Table.read("KIC6778289.csv")[:5])
        >>> orbit.status, len(orbit.compact_draws()["periods"])
        ('insufficient', 256)
        """
        assert self.draws is not None
        draws = Elements(self.draws)
        epoch = self.series.origin if self.series else float(np.median(draws.tp))
        columns = {
            "periods": draws.period,
            "phases": 2 * np.pi * (epoch - draws.tp) / draws.period,
            "eccentricities": draws.e,
            "omegas": draws.omega,
            "k1s": draws.k1,
            "gammas": np.nan_to_num(draws.gamma),
        }
        if np.isfinite(draws.k2).all():
            columns["k2s"] = draws.k2
        return {"epoch": epoch} | {name: values.round(12).tolist() for name, values in columns.items()}
