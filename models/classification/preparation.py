"""The first step: normalise the spectra, guess the network, undo spikes and a disc's light, and coadd the visits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import FitError
from ..fitting.engine import Engine
from ..fitting.observations import Observations, coadd, normalise
from ..fitting.optimiser import Fit, evaluate
from ..fitting.spikes import without_spikes
from ..fitting.velocity_search import REACH, placed
from ..layout.stars import Star
from ..records.flags import FEATURELESS
from ..records.target import Spectrum, Target
from . import discs, ranges
from .fits import fit_lone_star, with_rotation
from .limits import Limits, engines_within
from .prepared import LEAST_VISIT_SNR, Prepared
from .ranges import FAR, NEAR, lies_towards
from .starts import typical_stars

# In km/s: how far from zero a star is looked for when the files give no velocity.
BLIND_REACH = 700.0
# A first guess is plainly good if its lines correlate this well with the data's, and hold this much chi2.
_PLAINLY_GOOD, _PLAIN_LINES = 0.9, 3 * FEATURELESS
# A guess on another network is given up at so many times the main one's chi2.
_HOPELESS = 2.0


class Guesses(NamedTuple):
    """As in `Prepared`."""

    fits: dict[str, Fit]
    searched: tuple[str, ...]
    is_sure: bool

    @property
    def template(self) -> Fit:
        return self.fits[self.searched[0]]


def prepare(engine: Engine, target: Target, limits: Limits | None = None, has_emission: bool = False) -> Prepared:
    """`limits` are a user's, on the labels; they change the guesses, but no pixel. Any emission is already masked."""
    engines, allowed, continuum = [engine, *engine.rivals], engines_within(engine, limits or {}), engine.continuum
    in_order = sorted(target.visits, key=lambda visit: visit.bmjd or 0.0)
    centre = _centre(engines, in_order)
    visits = Observations([each for visit in in_order if (each := normalise(visit, continuum, centre))], centre)
    survey_coadd = target.combined and _at_rest(engine, target.combined)
    if not survey_coadd and not visits:
        raise FitError(f"{target.apogee_id}: nearly every pixel of its spectra is masked or empty.")
    guesses = _first_guesses(engines, survey_coadd or _best_of(visits))
    star, vscatter = guesses.template, target.vscatter if survey_coadd else None
    at_visits = evaluate(star.engine, visits, placed(star.engine, visits, star.system.parameters)) if visits else None
    if not has_emission and discs.shows_emission(lone := at_visits or star):
        masked = discs.without_emission(target, *(float(np.median(each.system.velocities)) for each in (lone, star)))
        return prepare(engine, masked, limits, has_emission=True)
    velocities: FloatArray = np.empty((0, 1))
    depths: FloatArray = np.ones(1)
    if at_visits:
        visits, velocities = without_spikes(at_visits), at_visits.system.velocities
        visits = discs.unveiled(visits, depths := discs.line_depths(at_visits, visits))
    if not survey_coadd and len(visits) > 1:
        if not (own_coadd := _at_rest(engine, coadd(visits.members, velocities[:, 0], continuum))):
            raise FitError(f"{target.apogee_id}: its visits have too few good pixels to combine.")
        guesses, vscatter = _first_guesses(engines, own_coadd, guesses), _scatter(visits, velocities[:, 0].tolist())
    combined = without_spikes(guesses.template)
    guesses = _first_guesses(allowed, combined, guesses) if limits else guesses
    used = np.flatnonzero(visits.snr >= LEAST_VISIT_SNR)
    wavy = Observations([visits.members[n] for n in used], centre, tuple(continuum.chip_edges.tolist()))
    return Prepared(
        engines={each.network.name: each for each in allowed},
        guesses={name: fit.system for name, fit in guesses.fits.items()},
        searched=guesses.searched,
        is_sure=guesses.is_sure,
        combined=combined,
        visits=wavy or None,
        velocities=velocities[used],
        vscatter=vscatter,
        has_emission=has_emission,
        least_depth=float(depths.min()),
    )


def _first_guesses(
    engines: Sequence[Engine], spectrum: Observations, earlier: Guesses | None = None, reach: float = REACH
) -> Guesses:
    """One star on the main network; and on each other, unless that fit is plainly good and far from its seam."""
    main, *others = engines
    known = earlier and earlier.fits.get(main.network.name)
    first = fit_lone_star(main.main_only, spectrum, [known.system.primary if known else main.typical_star()], reach)
    good = _is_plainly_good(first)
    if not (good or known or any(lies_towards(other, first.system.primary) for other in others)):
        again = fit_lone_star(main.main_only, spectrum, typical_stars(main), reach, first.chi2)
        good = _is_plainly_good(first := min(first, again, key=lambda fit: fit.chi2))
    fits, star = {main.network.name: first}, first.system.primary
    for other in others:
        if (near := lies_towards(other, star, NEAR)) or not good:
            stars: list[Star] = [star] * (near or other.own_light) + ([] if good else typical_stars(other))
            fits[other.network.name] = fit_lone_star(other, spectrum, stars, reach, _HOPELESS * first.chi2)
    searched = _networks_to_search(list(fits.values()))
    best = fits[searched[0]]
    return Guesses(fits, searched, len(searched) == 1 and (good if best is first else _is_plainly_good(best)))


def _is_plainly_good(fit: Fit) -> bool:
    if {"teff", "feh"} & set(ranges.labels_at_bound(fit)):
        return False
    return (power := ranges.line_power(fit)) > _PLAIN_LINES and ranges.resemblance(fit, power) > _PLAINLY_GOOD


def _networks_to_search(guesses: list[Fit]) -> tuple[str, ...]:
    """The main one, and each that fits better with a star beyond it; or the best alone, if its star is far beyond."""
    main, *others = guesses
    if any(lies_towards(guess.engine, guess.system.primary, NEAR) for guess in others):
        # The networks reach different vmacro, so broad lines are compared as rotation.
        main = with_rotation(main)
        others = [with_rotation(guess, main.chi2) for guess in others]
    better = sorted((guess for guess in others if guess.chi2 < main.chi2), key=lambda guess: guess.chi2)
    if better and lies_towards(better[0].engine, better[0].system.primary, FAR):
        return (better[0].engine.network.name,)
    beyond = (guess for guess in better if lies_towards(guess.engine, guess.system.primary))
    return tuple(guess.engine.network.name for guess in (main, *beyond))


def _centre(engines: Sequence[Engine], visits: Sequence[Spectrum]) -> float:
    """A barycentric velocity near the system's."""
    if stated := [visit.pipeline_velocity for visit in visits if visit.pipeline_velocity is not None]:
        return float(np.median(stated))
    if not (usable := [each for visit in visits if (each := normalise(visit, engines[0].continuum, visit.frame))]):
        return 0.0
    spectra = Observations(usable, float(np.median([visit.frame for visit in usable])))
    star = _first_guesses(engines, _best_of(spectra), reach=BLIND_REACH).template
    return float(np.median(placed(star.engine, spectra, star.system.parameters, reach=BLIND_REACH).velocities))


def _best_of(visits: Observations) -> Observations:
    return visits.select(np.array([visits.weight.sum(1).argmax()]))


def _at_rest(engine: Engine, spectrum: Spectrum) -> Observations | None:
    normalised = normalise(spectrum, engine.continuum, spectrum.frame)
    return Observations([normalised], spectrum.frame) if normalised else None


def _scatter(visits: Observations, velocities: list[float]) -> float:
    """Of the pipeline's velocities, or else of these."""
    stated = [v for each in visits.members if (v := each.spectrum.pipeline_velocity) is not None]
    return float(np.std(stated if len(stated) > 1 else velocities, ddof=1))
