"""Which column of a velocity table holds what: by its heading, or failing that by its values."""

import re
from collections.abc import Sequence

import numpy as np

from ...models.base.arrays import FloatArray
from .text_tables import Places, plain_name
from .times import PHASES, YEARS

ROLES = ("time", "v1", "v1_err", "v2", "v2_err", "instrument", "component", "id")

_ONE_VELOCITY = (
    "(?:rv|v|vr|vrad|radvel|mnvel|rvel|hrv|(?:rad(?:ial)?)?vel(?:oc(?:ity)?)?|(?:r?v|vel)(?:helio|hel|bary|obs))"
)
_MEAN = "(?:mean|avg|average|adopted|combined|final)"
_VELOCITY = f"(?:{_MEAN}{_ONE_VELOCITY}|{_ONE_VELOCITY}{_MEAN}?)"
# APOGEE gives the error of its barycentric velocity under the name of the observer's.
_OF_THE_SURVEY = "vrelerr|evrel"
_STARS = {1: "(?:1|a|aa|p|pri|prim|primary|star1)", 2: "(?:2|b|ab|s|sec|second|secondary|star2)"}
_ERROR, _SHORT = "(?:errs?|er|errors?|sig|sigma|unc|uncert|uncertainty)", "(?:e|s|d|u)"
_UNIT = "(?:kms|ms)?"
_SCALE = r"(?:tdb|utc|tt|obs|mid|hel|bary)*(?:24\d+)?"
# Earlier patterns are preferred. Beside a JD, an MJD often only numbers the night.
_TIMES = (
    "time",
    *(f"(?:{prefix})jd{_SCALE}" for prefix in ("b|bm|mb|bk|bt", "h|hm|mh", "r|g|", "m")),
    r"[a-z]*jul(?:ian)?(?:date|day|d)(?:24\d+)?",
    "t|tobs|tmid|obstime|timeobs|datetime",
    f"{YEARS}|dateobs|obsdate|utc?date|utc",
    PHASES,
)
_OTHERS = {
    "instrument": "(?:instrument|instr?|tel|telescope|survey|spectrograph|observatory)(?:id|name|no|number|code)?",
    "component": "component|comp",
}
_IDS = (
    "apogeeid",
    "sdssid",
    "id|(?:star|obj|object|target|targ|system)(?:id|name)?|name",
    "(?:2|two|t)mass(?:id)?|(?:gaia(?:e?dr3)?)?source(?:id)?|gaia(?:e?dr3)?(?:id)?|designation|(?:kic|tic|epic)(?:id)?",
)
# No time is so large, even as a Julian date.
_LEAST_ID = 3e6


def _patterns(star: int) -> tuple[str, str]:
    """For the velocity and for its error."""
    mark = _STARS[star] + "?" * (star == 1)
    velocity = (
        f"(?:{_VELOCITY}{mark}|{_STARS[star]}{_VELOCITY}|primary)"
        if star == 1
        else f"(?:{_VELOCITY}{mark}|{mark}{_VELOCITY}|secondary)"
    )
    before, after = f"(?:{_ERROR}|{_SHORT})(?:of|in)?{velocity}", f"{velocity}(?:{_ERROR}|e)"
    return velocity + _UNIT, f"(?:{before}|{after}|{_VELOCITY}{_ERROR}{mark}|{_ERROR}{_STARS[star]}|e{star}){_UNIT}"


_PATTERNS = {
    f"v{star}{end}": pattern for star in (1, 2) for end, pattern in zip(("", "_err"), _patterns(star), strict=True)
} | _OTHERS
_ANY = re.compile("|".join([*_TIMES, *_PATTERNS.values(), *_IDS, _ERROR]))


def is_known(heading: str) -> bool:
    return _ANY.fullmatch(plain_name(heading)) is not None


def by_headings(headings: Sequence[str]) -> tuple[Places, str | None]:
    """The places, and a heading that stands twice for one role. A bare `error` is of the velocity to its left."""
    names, places, twice = [plain_name(heading) for heading in headings], Places(), None
    by_preference = {"time": _TIMES, **{role: [pattern] for role, pattern in _PATTERNS.items()}, "id": _IDS}
    by_preference["v1_err"] = [_PATTERNS["v1_err"], _OF_THE_SURVEY]
    for role, pattern in ((role, pattern) for role, patterns in by_preference.items() for pattern in patterns):
        found = [n for n, name in enumerate(names) if re.fullmatch(pattern, name) and n not in places.values()]
        if found and role not in places:
            # RV1 is preferred to a bare RV beside it.
            place = max(found, key=lambda n: names[n].endswith("1")) if role == "v1" else found[0]
            places[role], twice = place, headings[place] if names.count(names[place]) > 1 else twice
    for n, name in enumerate(names):
        left = [role for role in ("v1", "v2") if places.get(role, n) < n and f"{role}_err" not in places]
        if re.fullmatch(_ERROR + _UNIT, name) and left:
            owner = (min if names.count(name) > 1 else max)(left, key=places.__getitem__)
            places[f"{owner}_err"] = n
    return places, twice


def by_values(columns: Sequence[FloatArray | None]) -> Places | None:
    """For a table with no headings, whose columns of text are None. None if it can be read in several ways."""
    if len(columns) > 2 and (columns[0] is None or (columns[0] > _LEAST_ID).all()):
        rest = by_values(columns[1:])
        return None if rest is None or "id" in rest else {"id": 0} | {role: n + 1 for role, n in rest.items()}
    count = next((n for n, column in enumerate(columns) if column is None), len(columns))
    numeric = [column for column in columns[:count] if column is not None]

    def is_error(place: int, of: int) -> bool:
        errors, velocity = (numeric[n][np.isfinite(numeric[n])] for n in (place, of))
        return bool(len(errors) and errors.min() >= 0 and np.median(errors) < 0.5 * np.std(velocity))

    def are_opposite(first: int, second: int) -> bool:
        both = np.isfinite(numeric[first] + numeric[second])
        a, b = numeric[first][both], numeric[second][both]
        return bool(
            len(a) > 3 and min(a.std(), b.std()) > 0.1 * max(a.std(), b.std()) and np.corrcoef(a, b)[0, 1] < -0.8
        )

    roles: Sequence[str] = ()
    if count == 2:
        roles = ROLES[:2]
    elif count == 3:
        roles = ("time", "v1", "v2") if are_opposite(1, 2) else ROLES[:3] if is_error(2, 1) else ()
        # Equal weights say nothing.
        roles = roles or (ROLES[:2] if (numeric[2] == 1).all() else ())
    elif count >= 5 and are_opposite(1, 2) and is_error(3, 1) and is_error(4, 2):
        roles = ("time", "v1", "v2", "v1_err", "v2_err")
    elif count == 5 or (count > 5 and is_error(2, 1) and is_error(4, 3) and are_opposite(1, 3)):
        roles = ROLES[:5]
    places = {role: place for place, role in enumerate(roles)}
    return places | ({"instrument": count} if count == len(columns) - 1 else {}) if roles else None


def likely_places(headings: Sequence[str], columns: Sequence[FloatArray | None]) -> Places | None:
    """A guess at one star's time, velocity and error, to offer to a user. It is never taken unasked."""
    names, (own, _) = [plain_name(heading) for heading in headings], by_headings(headings)
    numeric = {n: c[np.isfinite(c)] for n, c in enumerate(columns) if c is not None and np.isfinite(c).sum() > 1}
    varying = [n for n, values in numeric.items() if np.ptp(values) and np.abs(values).max() < _LEAST_ID]

    def as_time(n: int) -> tuple[bool, ...]:
        size, has_fractions = float(np.median(numeric[n])), bool((numeric[n] % 1).any())
        return n == own.get("time"), size > 2e6, has_fractions and 1e4 < size < 1e5, has_fractions

    def as_velocity(n: int) -> tuple[bool, ...]:
        is_named = re.search("rv|vel|vr", names[n]) and not re.search(f"^e|{_ERROR}", names[n])
        return (
            n == own.get("v1"),
            bool(is_named),
            bool((numeric[n] % 1).any()),
            bool(np.abs(numeric[n]).max() < 1e4),
            n > time,
        )

    if len(varying) < 2:
        return None
    time = max(varying, key=as_time)
    velocity = max((n for n in varying if n != time), key=as_velocity)
    errors = numeric.get(velocity + 1, np.array([-1.0]))
    is_error = velocity + 1 != time and errors.min() >= 0 and np.median(errors) < 0.5 * np.std(numeric[velocity])
    return {"time": time, "v1": velocity} | ({"v1_err": velocity + 1} if is_error else {})
