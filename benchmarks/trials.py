"""Stars that one model makes and another fits, each with its truth and its result in one flat record."""

import json
import time
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from apobin.models.base.seeds import seeded
from apobin.models.layout.stars import Labels
from apobin.models.measurement.analysis import analyse
from apobin.models.records.target import Facts
from apobin.models.simulation import systems
from apobin.models.simulation.impostors import IMPOSTORS, observe_impostor
from apobin.models.simulation.observing import HARSH, REALISTIC, observe
from apobin.models.simulation.parallaxes import measured_facts
from apobin.models.simulation.validation import TRUTH_COLUMNS, describe_truth
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.parallel import in_parallel

PAIRS = {"no_offset": (0.6, 0.8, 0), "offset": (0.6, 0.8, 15), "still_twins": (0.95, 1, 0)}


def draw(engine, rng, kind, snr):
    if kind == "turn_off":
        star = systems.draw_system(engine, rng, "single", snr=snr)
        primary = star.labels.primary.but(teff=rng.uniform(5700, 6500), logg=rng.uniform(4.05, 4.25))
        return replace(star, labels=Labels.of(primary))
    if kind == "any_feh":
        star, feh = systems.draw_system(engine, rng, "single", snr=snr), rng.uniform(-0.8, 0.3)
        primary = star.labels.primary.but(feh=feh, mgfe=rng.normal(0.03 - 0.2 * feh, 0.04))
        return replace(star, labels=Labels.of(primary))
    if kind == "wavy":
        return warm_pair(engine, rng)
    if kind not in PAIRS:
        return systems.draw_system(engine, rng, None if kind == "mix" else kind, snr=snr)
    low, high, offset = PAIRS[kind]
    while True:
        star, q = systems.draw_system(engine, rng, "single", snr=snr), rng.uniform(low, high)
        if q > engine.with_companions_above(4200).lightest(star.labels.primary):
            velocities = star.velocities + np.array([0, offset * rng.choice([-1, 1])])
            labels = star.labels.with_companion(systems.draw_companion(rng, q))
            return replace(star, kind="binary", labels=labels, velocities=velocities, q=q)


def warm_pair(engine, rng):
    """F stars in three visits, whose weak, broad lines weigh little against the waves of a real continuum."""
    star = systems.single_star(rng, systems.draw_star(rng, rng.uniform(6200, 6700)), systems.draw_cadence(rng, 3), 200)
    pair = systems.with_companion(engine, rng, star, rng.uniform(0.75, 1), rng.uniform(3, 10), 30.0)
    return systems.tidally_locked(engine, pair)


def with_waves(target, rng):
    """1% over about a hundred pixels, and other ones in each visit. The coadd is left to the fit."""

    def wavy(visit):
        waves = gaussian_filter1d(rng.normal(size=len(visit.flux)), 50.0)
        return replace(visit, flux=visit.flux * (1 + 0.01 * waves / waves.std()))

    return replace(target, visits=tuple(map(wavy, target.visits)), combined=None)


def target_of(maker, name, kind, snr):
    """Every other star has the harsher flaws if the kind ends in a plus."""
    engine, rng = engine_for(maker), seeded(name)
    if kind in IMPOSTORS:
        return observe_impostor(name, engine, kind, rng)
    truth = draw(engine, rng, kind.rstrip("+"), snr and float(np.exp(rng.uniform(*np.log(snr)))))
    if kind in ("twins", "locked"):
        # The errors of q_dyn and gamma allow for the instrument's offsets.
        offsets = seeded(f"{name} offsets").normal(0, engine.calibration.velocity_floor, (len(truth.times), 1))
        truth = replace(truth, velocities=truth.velocities + offsets)
    target = observe(
        name, engine.emulator, truth, rng, HARSH if kind.endswith("+") and rng.random() < 0.5 else REALISTIC
    )
    target = with_waves(target, rng) if kind == "wavy" else target
    return replace(target, facts=measured_facts(engine, truth, rng)), truth


def record_of(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("visits", "models", "orbit")}


def trial(maker, fitter, name, kind, snr, parallax=True):
    target, truth = target_of(maker, name, kind, snr)
    target = target if parallax else replace(target, facts=Facts())
    engine, started = engine_for(fitter), time.process_time()
    result = analyse(target, engine, fit_orbit=False).result
    record = record_of(result) | {"seconds": time.process_time() - started}
    record |= {f"true_{k}": v for k, v in zip(TRUTH_COLUMNS, describe_truth(engine_for(maker), truth), strict=True)}
    record |= {"true_spins": truth.spins, "true_gamma": np.nan if truth.orbit is None else truth.orbit.gamma}
    if kind == "twins" and result.star_class == "sb2" and len(result.visits) == len(truth.times):
        misses = np.abs(np.array([[visit.v1] for visit in result.visits]) - truth.velocities).sum(0)
        record["in_order"] = bool(misses[0] < misses[1])
    return record


class Trials:
    """Columns as arrays, with NaN for null."""

    def __init__(self, records):
        self.records = list(records)

    @classmethod
    def run(cls, maker, fitter, kind, count, seed, snr=None, jobs=None):
        tasks = [(maker, fitter, f"{kind}-{snr}-{seed}-{n}", kind, snr) for n in range(count)]
        return cls(in_parallel(trial, tasks, count, jobs))

    def save(self, path):
        path.write_text(json.dumps(self.records))

    def __len__(self):
        return len(self.records)

    def __add__(self, other):
        return Trials(self.records + other.records)

    def __getitem__(self, key):
        if not isinstance(key, str):
            return Trials(record for record, chosen in zip(self.records, key, strict=True) if chosen)
        return np.array([np.nan if record.get(key) is None else record[key] for record in self.records])

    def flagged(self, flag):
        return np.array([flag in record["flags"] for record in self.records], bool)

    @property
    def secure(self):
        return self["secure"] == 1

    def called(self, *classes, by="class"):
        return np.isin(self[by], classes)

    def double_lined(self, by="class"):
        return self.called("sb2", "sb2_hidden_third", "sb3", by=by)

    def multiple(self, by="class"):
        return self.double_lined(by) | self.called("sb1", by=by)

    def pulls(self, name, true_name=None):
        """Each miss of the truth in stated errors, where there is a value."""
        misses = np.abs(self[name] - self[f"true_{true_name or name}"]) / self[f"{name}_err"]
        return misses[np.isfinite(misses)]


def share(hits):
    return f"{np.sum(hits)} of {len(hits)} ({np.mean(hits):.1%})" if len(hits) else "none"
