"""The second step: the fit of each hypothesis, made once and only when asked for. No other module calls the optimiser.

A fit starts from a search and from its neighbours: the same system without its last freedom, with one star less, with
free velocities, or on another network. Moves then improve it, and no fit stays worse than one that it contains.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from ..fitting.blending import is_split
from ..fitting.engine import Engine
from ..fitting.motion import FREE, STEADY, Momentum
from ..fitting.observations import Observations
from ..fitting.optimiser import COARSE_TOLERANCE, FIRST_FEW, TOLERANCE, Box, Fit, System, evaluate, minima
from ..fitting.untangle import on_a_line
from ..fitting.velocity_search import REACH, placed, scan
from ..layout.stars import Parameters, Star
from . import moves, ranges, starts
from .faint_companion import Track, Tracks, all_but_the_labels, best_track, on_its_track
from .further_lines import third_star_on_a_track
from .hypotheses import FAINT_PAIR, USUAL, Freedom, Hypothesis
from .moves import NO_SIGN, Move
from .prepared import Prepared
from .star_types import is_giant

Value = TypeVar("Value")
# Starts compete on this many visits, and the winner is then extended to the rest.
_SAMPLE = 3
# In chi2: what each star's rotation must gain; and what twins must gain for the lighter to be the brighter.
_FOR_ROTATION, _FOR_ORDER = 10.0, 4.0
# The share by which a fit within its network's range may be worse than one that has run into a limit.
_ABOUT_AS_GOOD = 0.1
_MOST_ROUNDS = 3
_PAIRS_TOLERANCE = 0.4
_REARRANGE = (moves.other_velocities, moves.exchanged_twins)
_MOVES: dict[Freedom, Move] = {
    Freedom.ROTATION: moves.other_broadenings,
    Freedom.OWN_LIGHT: moves.own_light,
    Freedom.LINE_STRENGTH: moves.line_strength,
    Freedom.DIM_COMPANION: moves.dim_companions,
}


class Fits:
    """`fits[hypothesis]` is its best fit to one target. `guide` has its fits with a similar model, to start from."""

    def __init__(
        self, prepared: Prepared, tracks: Tracks | None = None, guide: Mapping[Hypothesis, Fit] | None = None
    ) -> None:
        self.prepared, self._tracks, self._guide = prepared, tracks, guide or {}
        self.made: dict[Hypothesis, Fit] = {}
        self._other_minima: dict[Hypothesis, list[Fit]] = defaultdict(list)
        self._remembered: dict[Hashable, Any] = {}

    def __getitem__(self, hypothesis: Hypothesis) -> Fit:
        if hypothesis not in self.made:
            self.made[hypothesis] = self._fit(hypothesis)
            self._enforce_nesting(hypothesis)
        return self.made[hypothesis]

    def make(self, hypotheses: Iterable[Hypothesis]) -> None:
        """Fit them all, so that none is compared before a model that it contains has had the chance to improve it."""
        for hypothesis in hypotheses:
            self[hypothesis]

    def best(self, hypothesis: Hypothesis) -> Hypothesis:
        """The same on its best network. Another than the main one counts only for a star beyond that one's limits."""
        networks = self.prepared.searched if hypothesis.stars < 3 else (hypothesis.network,)
        leader = min((self[hypothesis.but(network=name)] for name in networks), key=lambda fit: fit.chi2)
        others = (name for name in self.prepared.engines if name not in networks and self._may_show(name, leader))
        tried = [hypothesis.but(network=name) for name in (*networks, *others)]
        allowed = [each for each in tried if self.belongs(self[each])]
        return min(allowed if any(not _is_pinned(self[each]) for each in allowed) else tried, key=self._misfit)

    def belongs(self, fit: Fit, margin: ranges.Margin = ranges.EDGE) -> bool:
        """Whether the primary lies where its network is the one to use."""
        first = next(iter(self.prepared.engines))
        return fit.engine.network.name == first or ranges.lies_towards(fit.engine, fit.system.primary, margin)

    def other_minima(self, hypothesis: Hypothesis) -> Iterator[Fit]:
        """Each minimum that was found for so many free stars, on any network to which it belongs."""
        for each, found in self._other_minima.items():
            if each.model == hypothesis.free.model and each.freedoms in USUAL and not each.bright:
                yield from filter(self.belongs, found)

    def engine_for(self, hypothesis: Hypothesis) -> Engine:
        engine = self.prepared.engines[hypothesis.network]
        engine = engine.veiled if self.prepared.has_disc else engine
        engine = engine if Freedom.COOL_COMPANION in hypothesis.freedoms else engine.main_only
        return engine.with_dim_companions if Freedom.DIM_COMPANION in hypothesis.freedoms else engine

    def spectra_for(self, hypothesis: Hypothesis) -> Observations:
        if not hypothesis.model.on_visits:
            return self.prepared.combined
        assert self.prepared.visits is not None
        return self.prepared.bright_visits if hypothesis.bright else self.prepared.visits

    def remembered(self, function: Callable[..., Value], *fits: Fit | Engine | Tracks | None) -> Value:
        """What the function gives for these fits, worked out once."""
        if (key := (function, *fits)) not in self._remembered:
            self._remembered[key] = function(*fits)
        value: Value = self._remembered[key]
        return value

    def track(self, hypothesis: Hypothesis) -> Track:
        """That of a faint companion beside its primary alone."""
        return self.remembered(best_track, self.engine_for(hypothesis), self[hypothesis.with_stars(1)], self._tracks)

    def with_faint_companion(self, hypothesis: Hypothesis, lone: Fit) -> Fit:
        """The star of this fit, fitted again beside the companion that the hypothesis's track gives."""
        engine, track = self.engine_for(hypothesis), self.track(hypothesis)
        start = on_its_track(engine, lone.system, track)
        return refit(engine, lone.spectra, [start], _PAIRS_TOLERANCE, box=all_but_the_labels(start))

    def _may_show(self, network: str, fit: Fit) -> bool:
        """Whether a fit on another network calls for a try on this one."""
        (first, *others), system = self.prepared.engines.values(), fit.system
        if (system.stars == 1 or is_giant(fit)) and not _is_pinned(fit):
            return False
        if (engine := self.prepared.engines[network]) is first:
            return not any(ranges.lies_towards(other, system.primary, ranges.FAR) for other in others)
        # Either star of a close pair may have evolved.
        is_close = system.stars == 2 and engine.own_light and len(fit.spectra) > 1 and is_split(system)
        return is_close or ranges.lies_towards(engine, system.primary, ranges.NEAR)

    def _misfit(self, hypothesis: Hypothesis) -> float:
        fit = self[hypothesis]
        return fit.chi2 * (1 + _ABOUT_AS_GOOD * _is_pinned(fit))

    def _fit(self, hypothesis: Hypothesis) -> Fit:
        if hypothesis.model is FAINT_PAIR:
            return self.with_faint_companion(hypothesis, self[hypothesis.with_stars(1)])
        if hypothesis.bright:
            whole = hypothesis.but(bright=False)
            start = (self._guide.get(whole) or self[whole]).system.at(self.prepared.bright)
            return self._lowest(hypothesis, [start], COARSE_TOLERANCE)
        if hypothesis.freedoms not in USUAL:
            return self._with_last_freedom(hypothesis, self[hypothesis.parent])
        if hypothesis.model.motion is not FREE:
            return self._constrained(hypothesis)
        if not hypothesis.freedoms:
            return self._searched(hypothesis)
        fit = min((self._with_last_freedom(hypothesis, each) for each in self._neighbours(hypothesis)), key=_cost)
        is_final = hypothesis.freedoms == USUAL and hypothesis.stars > 1 and is_split(fit.system)
        return self._improved(hypothesis, fit, [moves.other_temperatures], rounds=1) if is_final else fit

    def _neighbours(self, hypothesis: Hypothesis) -> Iterator[Fit]:
        """Free fits that have not yet tried the hypothesis's last freedom."""
        if hypothesis.stars == 1:
            yield self[hypothesis.parent]
            return
        elsewhere = [self.made.get(hypothesis.but(network=name)) for name in self.prepared.engines]
        if hypothesis.freedoms == USUAL and (source := min(filter(None, elsewhere), key=_cost, default=None)):
            for start in starts.on_another_network(self.engine_for(hypothesis), source):
                fit = self._lowest(hypothesis, [start], abort_above=(hopeless := source.chi2 * (1 + _ABOUT_AS_GOOD)))
                yield self._improved(hypothesis, fit, _REARRANGE) if fit.chi2 < hopeless and self.belongs(fit) else fit
            if hypothesis.stars == 3 or hypothesis.network not in self.prepared.searched:
                return
        fewer = hypothesis.with_stars(hypothesis.stars - 1)
        if self[fewer] is not self.made.get(fewer.parent):
            yield self._searched(hypothesis)
        if fewer.parent in self.made:
            yield self[hypothesis.parent]

    def _searched(self, hypothesis: Hypothesis) -> Fit:
        """One more star, sought in the visits that the simpler fit misses most."""
        engine, spectra = self.engine_for(hypothesis), self.spectra_for(hypothesis)
        if hypothesis.stars == 1:
            fit = self._lowest(hypothesis, [self._first_guess(hypothesis)])
            # The preparation has scanned with these very lines, unless it was in doubt or the coadd is smeared.
            prepared = self.prepared
            is_placed = prepared.is_sure and hypothesis.network in prepared.searched and not prepared.is_scattered
            return fit if is_placed else self._improved(hypothesis, fit, _REARRANGE)
        fewer = self[hypothesis.with_stars(hypothesis.stars - 1)]
        excess = fewer.normals.chi2 - np.count_nonzero(spectra.inverse_error, axis=1)
        which = np.sort(np.argsort(-excess, kind="stable")[:_SAMPLE])
        sample, sign = spectra.select(which), fewer.normals.chi2[which].sum() - NO_SIGN * len(which) ** 0.5
        guesses = starts.with_another_star(engine, sample, fewer.system.at(which))
        if hypothesis.stars == 3:
            guesses = chain([third_star_on_a_track(fewer).at(which)], guesses)
        # Beside a giant only another counts, and that start comes first. A dwarf serves only to raise a flag.
        guesses = islice(guesses, FIRST_FEW if is_giant(fewer) else None)
        ends = minima(engine, sample, guesses, _tolerance(sample, hypothesis.stars), worthwhile=sign)
        fit, shows = ends[0], ends[0].chi2 < sign
        if sample is spectra:
            self._other_minima[hypothesis] += ends
        else:
            fit = _improved(engine, fit, _REARRANGE) if shows else fit
            extended = placed(engine, spectra, fit.system.parameters, fewer.system.velocities)
            fit = self._lowest(hypothesis, [extended], 0.0 if shows else COARSE_TOLERANCE)
        return self._improved(hypothesis, fit, _REARRANGE) if shows else fit

    def _first_guess(self, hypothesis: Hypothesis) -> System:
        if hypothesis.model.on_visits:
            combined = self[Hypothesis.of(1, False, hypothesis.network, hypothesis.freedoms)]
            return System(combined.system.parameters, self.prepared.velocities)
        return self.prepared.guesses.get(hypothesis.network) or self.prepared.guesses[self.prepared.searched[0]]

    def _with_last_freedom(self, hypothesis: Hypothesis, fit: Fit) -> Fit:
        engine, freedom = self.engine_for(hypothesis), hypothesis.last_freedom
        is_added = hypothesis.stars > 1 and freedom in USUAL
        fewer = self.made.get(hypothesis.with_stars(hypothesis.stars - 1)) if is_added else None
        if freedom is Freedom.COOL_COMPANION:
            if not fewer or not engine.floor.cooler:
                return fit
            move: Move = partial(moves.cool_companions, fewer=fewer)
        elif fewer and _adds_nothing(fit, fewer):
            # A star that shows no sign of itself has no lines to broaden.
            return fit
        else:
            move = _MOVES[freedom]
        freer = self._improved(hypothesis, fit, [move], rounds=1 + (freedom is Freedom.ROTATION))
        if freer is fit or freedom not in USUAL:
            return freer
        freer = self._improved(hypothesis, freer, _REARRANGE)
        if other_light := moves.with_fitting_light(engine, freer.system):
            freer = min(fit, self._lowest(hypothesis, [other_light]), key=_cost)
        return freer

    def _constrained(self, hypothesis: Hypothesis) -> Fit:
        """From the free fit, with its velocities made to obey the motion."""
        free = self[hypothesis.free]
        if hypothesis.freedoms and free is self.made.get(hypothesis.parent.free):
            return self[hypothesis.parent]
        if hypothesis.model.motion is not STEADY:
            return self._improved(hypothesis, self._lowest(hypothesis, self._on_a_line(hypothesis)), _REARRANGE)
        system, is_pair = free.system, hypothesis.stars == 2
        best_visit = system.velocities[free.spectra.weight.sum(1).argmax()]
        # A pair that plainly moves would take scores of steps to find its best way of standing still.
        hopeless = free.chi2 * (1 + _ABOUT_AS_GOOD) if is_pair else np.inf
        start = moves.at_rest(system.parameters, best_visit, len(free.spectra))
        if (fit := self._lowest(hypothesis, [start], abort_above=hopeless)).chi2 > hopeless:
            return fit
        if is_pair:
            other = self._lowest(hypothesis, [self._as_in_the_coadd(hypothesis)], abort_above=fit.chi2)
            fit = min(fit, other, key=lambda each: each.chi2)
        return self._improved(hypothesis, fit, _REARRANGE)

    def _as_in_the_coadd(self, pair: Hypothesis) -> System:
        one, two = (self[Hypothesis.of(stars, False, pair.network, pair.freedoms)].system for stars in (1, 2))
        own = self[pair.with_stars(1)].system.velocities
        return moves.at_rest(two.parameters, np.median(own) + (two.velocities - one.velocities)[0], len(own))

    def _on_a_line(self, hypothesis: Hypothesis) -> Iterator[System]:
        engine, free = self.engine_for(hypothesis), self[hypothesis.free]
        system, _ = self.remembered(on_a_line, free)
        yield moves.on_its_line(engine, free, system)
        if hypothesis.stars == 3:
            # A faint star's free velocity is lost in a poor visit, but its track is not.
            tracked = evaluate(engine, free.spectra, third_star_on_a_track(self[hypothesis.with_stars(2)]))
            yield on_a_line(tracked)[0]

    def _lowest(
        self,
        hypothesis: Hypothesis,
        guesses: Iterable[System],
        tolerance: float = 0.0,
        abort_above: float = np.inf,
    ) -> Fit:
        spectra = self.spectra_for(hypothesis)
        tolerance = max(tolerance, _tolerance(spectra, hypothesis.stars))
        ends = minima(self.engine_for(hypothesis), spectra, guesses, tolerance, abort_above)
        self._other_minima[hypothesis] += ends
        return ends[0]

    def _improved(self, hypothesis: Hypothesis, fit: Fit, tried: Sequence[Move], rounds: int = _MOST_ROUNDS) -> Fit:
        return _improved(self.engine_for(hypothesis), fit, tried, rounds, self._other_minima[hypothesis])

    def _enforce_nesting(self, new: Hypothesis) -> None:
        """Where a model fits worse than one that it contains, it starts again from that one's fit."""
        for other in list(self.made):
            if new.contains(other):
                self._restart(new, self.made[other])
        for other in list(self.made):
            if other.contains(new):
                self._restart(other, self.made[new])

    def _restart(self, hypothesis: Hypothesis, contained: Fit) -> None:
        if (old := self.made[hypothesis]).chi2 > contained.chi2:
            start = moves.embedded(contained, hypothesis.stars, hypothesis.model.motion)
            fit = contained if start is contained.system else refit(contained.engine, contained.spectra, [start])
            if fit.chi2 < old.chi2:
                self.made |= {each: fit for each, was in self.made.items() if was is old and each.contains(hypothesis)}


def refit(
    engine: Engine,
    spectra: Observations,
    guesses: Iterable[System],
    tolerance: float = TOLERANCE,
    abort_above: float = np.inf,
    box: Box | None = None,
) -> Fit:
    """The lowest minimum from these starts, for a question that is no hypothesis: other spectra, or other limits."""
    return minima(engine, spectra, guesses, tolerance, abort_above, box=box)[0]


def minima_of_the_valley(engine: Engine, spectra: Observations, start: System, box: Box) -> list[Fit]:
    """The nearest one and those at other temperatures, lowest first."""
    nearest = refit(engine, spectra, [start], box=box)
    others = minima(engine, spectra, moves.other_temperatures(engine, nearest), COARSE_TOLERANCE, box=box)
    if others and others[0].chi2 < nearest.chi2 - 1:
        return [refit(engine, spectra, [others[0].system], box=box), nearest]
    return [nearest, *others]


def fit_lone_star(
    engine: Engine, spectra: Observations, stars: Iterable[Star], reach: float = REACH, abort_above: float = np.inf
) -> Fit:
    """A coarse fit of one star that may move, from the best of these guesses."""
    guesses = (Parameters(np.clip(star, *engine.star_bounds())) for star in stars)
    placed_stars = (System(each, scan(engine, spectra, each, reach=reach)[:, 0]) for each in guesses)
    return refit(engine, spectra, placed_stars, COARSE_TOLERANCE, abort_above)


def with_rotation(fit: Fit, abort_above: float = np.inf) -> Fit:
    """The coarse fit itself, unless its lines ask for rotation."""
    starts = moves.other_broadenings(fit.engine, fit)
    return min([fit, *minima(fit.engine, fit.spectra, starts, COARSE_TOLERANCE, min(abort_above, fit.chi2))], key=_cost)


def _improved(
    engine: Engine, fit: Fit, tried: Sequence[Move], rounds: int = _MOST_ROUNDS, found: list[Fit] | None = None
) -> Fit:
    """After each move in turn, until none gains. `found` gets every minimum on the way."""
    failed_on: dict[Move, Fit] = {}
    tolerance, cost = _tolerance(fit.spectra, fit.system.stars), _cost(fit)
    for move in list(tried) * rounds:
        if failed_on.get(move) is not fit:
            failed_on[move] = fit
            ends = minima(engine, fit.spectra, move(engine, fit), tolerance, cost + _FOR_ORDER)
            (found if found is not None else []).extend(ends)
            # The margin keeps a restart that ends in the same minimum from counting as a gain.
            if ends and _cost(best := min(ends, key=_cost)) < cost - max(tolerance, 1.0):
                fit, cost = best, _cost(best)
    return fit


def _tolerance(spectra: Observations, stars: int) -> float:
    """A star that is not there creeps along a valley of chi2 for many steps. The reported fit is finished later."""
    return (TOLERANCE, _PAIRS_TOLERANCE, COARSE_TOLERANCE)[stars - 1] * math.sqrt(len(spectra))


def _adds_nothing(fit: Fit, fewer: Fit) -> bool:
    """Whether its last star changes nothing. The gains of a star and of rotation may agree by chance."""
    is_alike = fit.system.parameters.rotating.any() == fewer.system.parameters.rotating.any()
    return bool(is_alike and abs(fewer.chi2 - fit.chi2) < NO_SIGN * len(fit.spectra) ** 0.5)


def _is_pinned(fit: Fit) -> bool:
    return ranges.room(fit, fit) <= ranges.AT_LIMIT


def _cost(fit: Fit) -> float:
    system, rotating = fit.system, sum(fit.system.parameters.rotating.tolist())
    reversed_order = isinstance(system.motion, Momentum) and system.line.q_dyn > 1 and not fit.engine.own_light
    return float(fit.chi2 + _FOR_ROTATION * fit.scale * rotating + _FOR_ORDER * reversed_order)
