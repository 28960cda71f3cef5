"""Which nights to spend on which stars."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from ...models.base.arrays import BoolArray, FloatArray, IntArray
from ...models.base.errors import UsageError
from ...models.base.words import listed
from ...models.orbits.planning import ECLIPSES, QUADRATURES, telling_epochs, times_of
from ...models.records.posterior import Observation, Posterior
from ...models.records.prediction import prediction_table
from ...models.records.series import DRIFT
from ...survey.barycentre import MJD_ZERO, to_bmjd
from ...survey.identifiers import position_of
from ...survey.sites import LOWEST, Site
from ..messages import note

MOST_NIGHTS = 1100
_FIRST_DAY = date(1858, 11, 17)
# In days: the step between the times that are tried, with a site and without one.
_STEPS = 1 / 24, 1 / 8
# In cycles: the velocity changes little so near a quadrature.
_NEAR_QUADRATURE = 0.04
# A conjunction is no eclipse if the chance of one is under the first of these, and is called one above the second.
_NO_ECLIPSE, _ECLIPSE = 0.01, 0.5

Plan = tuple[Posterior, list[Observation]]


@dataclass(frozen=True)
class Season:
    """The nights that begin on these dates and between them. With no site, a night is a whole day of UTC."""

    first: date
    last: date
    site: Site | None = None

    @classmethod
    def checked(cls, first: str, last: str, site: str | None) -> "Season":
        try:
            season = cls(date.fromisoformat(first), date.fromisoformat(last), Site.named(site) if site else None)
        except ValueError:
            raise UsageError(f"--from and --to take dates such as 2027-03-01; not {first} and {last}.") from None
        if not 0 <= (season.last - season.first).days < MOST_NIGHTS or not 1960 < season.first.year < 2096:
            raise UsageError(f"--to must lie from 0 to {MOST_NIGHTS - 1} days after --from, in the years 1961 to 2095.")
        return season

    @property
    def ends(self) -> tuple[float, float]:
        """As MJD in UTC."""
        noon = 0.5 - self.site.longitude / 360 if self.site else 0.0
        return (self.first - _FIRST_DAY).days + noon, (self.last - _FIRST_DAY).days + 1 + noon

    @cached_property
    def times(self) -> FloatArray:
        """Those that are tried, as MJD in UTC."""
        step = _STEPS[self.site is None]
        times = np.arange(np.ceil(self.ends[0] / step), np.ceil(self.ends[1] / step)) * step
        return times[self.site.is_night(times)] if self.site else times

    def nights(self, times: FloatArray) -> IntArray:
        return self.site.nights(times) if self.site else np.floor(times + 1e-6).astype(np.int64)

    def altitudes(self, star: Posterior, times: FloatArray) -> FloatArray | None:
        if self.site is None or star.ra is None or star.dec is None:
            return None
        return self.site.altitude(times, star.ra, star.dec)

    def is_up(self, star: Posterior, times: FloatArray) -> BoolArray:
        altitudes = self.altitudes(star, times)
        return np.ones(len(times), bool) if altitudes is None else altitudes > LOWEST


def plans_for(stars: Iterable[Posterior], season: Season, epochs: int, most: int) -> list[Plan]:
    """The `most` stars with most to gain. Unsolved orbits come first, by the bits of their first night."""
    plans, unseen, unplaced, count = list[Plan](), list[str](), list[str](), 0
    for star in stars:
        ra, dec = position_of(star.apogee_id) if star.ra is None else (star.ra, star.dec)
        star = star._replace(ra=ra, dec=dec)
        unplaced += [star.apogee_id] * bool(season.site and star.ra is None)
        if rows := list((_turning_points if star.is_solved else _telling_nights)(star, season, epochs)):
            plans = sorted([*plans, (star, rows)], key=lambda plan: (plan[0].is_solved, -(plan[1][0].bits or 0)))[:most]
            count += 1
        else:
            unseen.append(star.apogee_id)
    if unplaced:
        note(f"The position of {listed(unplaced)} is unknown, so check for yourself that it is up at those times.")
    if unseen:
        note(f"Nothing to observe of {listed(unseen)}: it is never high enough at night, or not at any of its events.")
    if count > most:
        note(f"These are the first {most:,} of {count:,} stars; --limit sets that.")
    return plans


def _light_time(star: Posterior, times: FloatArray) -> FloatArray:
    """BMJD less the MJD in UTC. It changes slowly, so a few times give it for all."""
    some = np.arange(times.min() - 5, times.max() + 10, 5)
    return np.asarray(np.interp(times, some, to_bmjd(some + MJD_ZERO, star.ra, star.dec) - some))


def _telling_nights(star: Posterior, season: Season, epochs: int) -> Iterator[Observation]:
    if len(times := season.times[season.is_up(star, season.times)]):
        bmjd = times + _light_time(star, times)
        for place, bits in telling_epochs(star.orbits, star.observed, bmjd, season.nights(times), epochs):
            yield _observation(star, season, "period", times[place], bits=bits)


def _turning_points(star: Posterior, season: Season, epochs: int) -> list[Observation]:
    """The first `epochs` of each kind that can be seen."""
    reach, rows = _NEAR_QUADRATURE * float(np.median(star.orbits.period)), list[Observation]()
    visible, chance = season.times[season.is_up(star, season.times)], star.p_eclipse
    events = dict.fromkeys(QUADRATURES, "quadrature")
    if chance is None or chance >= _NO_ECLIPSE:
        words = "eclipse of star {}" if (chance or 0.0) > _ECLIPSE else "conjunction, star {} behind"
        events |= dict(zip(ECLIPSES, map(words.format, [*star.stars.split("+"), "2"]), strict=False))
    for angle, purpose in events.items():
        bmjd, errors = times_of(star.orbits, angle, season.ends[0] - reach, season.ends[1] + reach)
        if not len(bmjd) or not len(visible):
            continue
        times = bmjd - _light_time(star, bmjd)
        is_seen = (times >= season.ends[0]) & (times < season.ends[1]) & season.is_up(star, times)
        is_seen &= season.site.is_night(times) if season.site else True
        if purpose == "quadrature":
            nearest = np.array([visible[np.abs(visible - time).argmin()] for time in times])
            times, is_seen = np.where(is_seen, times, nearest), is_seen | (np.abs(nearest - times) < reach)
        seen = zip(times[is_seen][:epochs], errors[is_seen].tolist(), strict=False)
        rows += [_observation(star, season, purpose, time, error) for time, error in seen]
    return sorted(rows, key=lambda row: row.bmjd)


def _observation(
    star: Posterior, season: Season, purpose: str, time: float, error: float | None = None, bits: float | None = None
) -> Observation:
    times, start = np.array([time]), np.datetime64(_FIRST_DAY)
    bmjd = float(time + _light_time(star, times)[0])
    drift = {DRIFT: np.array(star.drift)} if star.drift else {}
    (predicted,) = prediction_table(star.orbits, drift, star.drift_epoch, bmjd, None)
    altitudes = season.altitudes(star, times)
    return Observation(
        apogee_id=star.apogee_id,
        purpose=purpose,
        night=str(start + season.nights(times)[0]),
        utc=str(start + np.timedelta64(round(time * 1440), "m")),
        bmjd=bmjd,
        time_err=error,
        altitude=None if altitudes is None else float(altitudes[0]),
        bits=bits,
        v1_low=float(predicted["v1_low"]),
        v1_high=float(predicted["v1_high"]),
    )
