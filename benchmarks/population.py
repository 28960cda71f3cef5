"""Bias and coverage of `apobin population`, on surveys of known truth.

python benchmarks/population.py MODEL WORK [--maker MODEL] [--pool 5000] [--injections 4000] [--surveys 20] [--seed 1]
    [--cost 240000] [--rough]

A pool of systems is fitted once, and kept in the folder WORK. Each survey is drawn from it by weight, so the surveys
share their injections and some of their stars. --cost measures only the CPU time that a run of that size would add.
--rough cuts the chains and the training short, to try the script.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import one_thread  # noqa: F401

# isort: split
import numpy as np
from scipy.stats import norm

from apobin.models.base.seeds import seeded
from apobin.models.layout.population import Hyperparameters
from apobin.models.measurement.analysis import analyse
from apobin.models.measurement.photometry import widest_offset
from apobin.models.population.inference import share_above
from apobin.models.population.injection import LEAST_Q, counted_ratio, inject
from apobin.models.population.likelihood import CLOSE, Periods
from apobin.models.population.selection import Selection
from apobin.models.population.stars import Injections, Stars
from apobin.models.population.summary import infer
from apobin.models.simulation import systems
from apobin.models.simulation.observing import observe
from apobin.models.simulation.parallaxes import measured_facts
from apobin.models.spectra.bundle import save_bundle
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.parallel import in_parallel
from apobin.workflows.population.measuring import default_injections, on_their_hosts, with_floors

# The pool's shares of single stars, close pairs and wide pairs.
POOL = (0.4, 0.25, 0.35)
Q_MIN, EACH_HOST = 0.7, 8
Q_STRATA = np.linspace(LEAST_Q, 1, 17)
DOUBLING = -np.log(2) / 0.8


def made(maker, name):
    """A target, its kind as an index of POOL, and its truth."""
    engine, rng = engine_for(maker), seeded(name)
    truth, kind = systems.draw_system(engine, rng, "single"), int(rng.choice(3, p=POOL))
    if kind:
        while ((period := systems.draw_period(rng)) < CLOSE) != (kind == 1):
            pass
        q = rng.uniform(LEAST_Q, 1) if rng.random() < 0.9 else rng.uniform(0.95, 1)
        truth = systems.tidally_locked(engine, systems.with_companion(engine, rng, truth, q, period))
    return replace(observe(name, engine.emulator, truth, rng), facts=measured_facts(engine, truth, rng)), kind, truth


def fitted(maker, fitter, name):
    """The row that the database would give for it."""
    target, kind, truth = made(maker, name)
    analysis = analyse(target, engine := engine_for(fitter), fit_orbit=False)
    result, stars = analysis.result, engine_for(maker).to_parameters(truth.labels)
    row = {key: value for key, value in result.to_dict().items() if key not in ("models", "comparisons", "orbit")}
    row |= {"brightness": analysis.brightness, "primary": truth.labels.primary, "own_q_spec": result.q_spec}
    row["light"] = engine_for(maker).light_ratio(stars) if stars.stars > 1 else 0.0
    if "model_uncertain" in result.flags:
        single = next(fit for fit in result.models if (fit.fitted_to, fit.model) == ("combined", "single"))
        row |= {label: getattr(single, label) for label in ("teff", "logg", "feh")}
    return row | {
        "visits": [(visit.bmjd, visit.snr) for visit in result.visits],
        "q_spec": counted_ratio(engine, result),
        "broadening": result.vsini1 or result.vmacro1,
        "span": float(np.ptp([visit.bmjd for visit in result.visits] or [0])),
        "offset": widest_offset(result),
        "truth": (kind, truth.q or 1.0, truth.labels.primary.feh, truth.orbit.period if kind else 1.0),
    }


def injected(maker, fitter, host):
    rows = inject(engine_for(fitter), host, made(maker, host["apogee_id"])[0], EACH_HOST)
    blank = dict.fromkeys(("q_spec", "dv_max", "delta_mag"))
    return [blank | row | {"apogee_id": host["apogee_id"], "offset": row.get("widest_offset")} for row in rows]


def kept(path, function, tasks, jobs):
    if not path.exists():
        path.write_text(json.dumps(list(in_parallel(function, tasks, len(tasks), jobs))))
    return json.loads(path.read_text())


def strata_of(periods):
    edges = np.array([0, 1, 2, 3] if periods.max() <= CLOSE else [3, 3.5, 4, 5, 99])
    return np.log10(periods), edges, np.diff(norm.cdf(edges, Periods().mean, Periods().spread))


def raked(weights, *margins):
    """Weights under which each margin's values have its shares of its bins, whatever the pool's own luck."""
    for values, edges, shares in margins * 3:
        bins = np.searchsorted(edges[1:-1], values)
        weights = weights * shares[bins] / np.bincount(bins, weights)[bins]
    return weights


def survey(pool, rng, size, total, slope=0.0, twins=0.1, feh_slope=0.0, by_magnitude=False):
    """Its rows, and the true value of each reported number. `by_magnitude` takes more of the brighter systems."""
    kind, q, feh, period = np.array([row["truth"] for row in pool]).T
    point = Hyperparameters.of(companion_fraction=np.array([total]), q_slope=slope, twin_excess=twins)
    close_share = Periods().close_share
    close = total * close_share * np.exp(feh_slope * feh) / np.exp(feh_slope * feh).mean()
    wide = total * (1 - close_share)
    weights = np.choose(kind.astype(int), [1 - close - wide, close, np.full(len(q), wide)])
    for part in (kind == k for k in range(3)):
        # By chance each kind's [Fe/H] differs a little, which would be a trend that all surveys share.
        tilt = np.exp((feh.mean() - feh[part].mean()) / feh.var() * feh[part])
        if kind[part][0]:
            tilt = raked(tilt, (q[part], Q_STRATA, -np.diff(share_above(point, Q_STRATA))[0]), strata_of(period[part]))
        weights[part] *= tilt / tilt.sum()
    truth = {"multiple_fraction": total * share_above(point, np.array([Q_MIN])).item(), "q_slope": slope}
    truth |= {"twin_excess": twins, "close_fraction": total * close_share, "feh_slope": feh_slope}
    if by_magnitude:
        weights *= (1 + np.array([row["light"] for row in pool])) ** 1.5
        truth = {f"volume_limited_{name.removeprefix('multiple_')}": value for name, value in truth.items()}
    return [pool[n] for n in rng.choice(len(pool), size, p=weights / weights.sum())], truth


def measured(engine, rows, selection, parallaxes, guard=True):
    stars = Stars.of([row if parallaxes else row | {"delta_mag": None} for row in rows], guard)
    return infer(engine, stars, selection, Q_MIN, Periods()).to_dict()


def coverage(engine, pool, selection, count, seed):
    for parallaxes, by_magnitude in ((False, False), (True, False), (True, True)):
        rng, pairs = np.random.default_rng(seed), []
        for _ in range(count):
            numbers = rng.uniform(0.25, 0.65), rng.uniform(-1, 1), rng.uniform(0, 0.25)
            rows, truth = survey(pool, rng, 1000, *numbers, by_magnitude=by_magnitude)
            pairs.append((measured(engine, rows, selection, parallaxes), truth))
        print(f"{count} surveys of 1,000 stars, {'with' if parallaxes else 'without'} parallaxes")
        print(f"  converged: {sum(found['converged'] for found, _ in pairs)}")
        for name in pairs[0][1]:
            misses = np.array([found[name] - truth[name] for found, truth in pairs])
            minus, plus = (np.array([found[name + side] for found, _ in pairs]) for side in ("_minus", "_plus"))
            held = np.mean((misses < minus) & (-misses < plus))
            print(f"  {name}: bias {misses.mean():+.3f}, error {np.mean(minus + plus) / 2:.3f}, held {held:.0%}")
        if not by_magnitude:
            print(f"  raw count: bias {np.mean([f['raw_fraction'] - t['multiple_fraction'] for f, t in pairs]):+.3f}")


def trends(engine, pool, selections, count, seed):
    for slope, guard in ((DOUBLING, True), (0.0, True), (0.0, False)):
        rngs = (np.random.default_rng([seed, n, bool(slope)]) for n in range(count))
        draws = (survey(pool, rng, 5000, 0.5, feh_slope=slope)[0] for rng in rngs)
        found = [measured(engine, rows, selections[guard], False, guard) for rows in draws]
        print(f"5,000 stars, true slopes {slope:+.2f} and 0, {'guarded' if guard else 'unguarded'}")
        for name in ("feh_slope", "wide_feh_slope"):
            print(f"  {name}:", ", ".join(f"{each[name]:+.2f} +- {each[name + '_plus']:.2f}" for each in found))


def seconds(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def cost(engine, maker, pool, hosts, outcomes, size):
    """The fits and the injections are timed on a few hundred, and the selection and the inference in full."""
    rows, count = survey(pool, np.random.default_rng(0), size, 0.45)[0], default_injections(size)
    fit = np.mean([seconds(analyse, made(maker, row["apogee_id"])[0], engine)[1] for row in rows[:600]])
    each = np.mean([seconds(inject, engine, host, made(maker, host["apogee_id"])[0], 4)[1] / 4 for host in hosts[:100]])
    repeated = [outcomes[n % len(outcomes)] for n in range(count)]
    selection, training = seconds(
        Selection.fitted, Injections.of(on_their_hosts(pool, repeated)), engine.settings.calibration
    )
    found, inference = seconds(measured, engine, rows, selection, True)
    parts = {"injections": each * count, "selection": training, "inference": inference}
    print(f"{size:,} stars take {fit * size:.0f} s to fit;", ", ".join(f"{k} {v:.0f} s" for k, v in parts.items()))
    print(f"  {sum(parts.values()) / fit / size:.1%} more, for multiple_fraction {found['multiple_fraction']:.3f}")


def with_cool_companions(maker, model, folder):
    """The maker, with the model's network for cool dwarfs if it has one."""
    own, other = engine_for(maker).bundle, engine_for(model).bundle
    if own.settings.networks or len(other.settings.sequence) == 1:
        return maker
    settings = replace(own.settings, networks=other.settings.sequence[1:])
    arrays = {key: value for key, value in other.arrays.items() if key.startswith("cool")}
    save_bundle(replace(own, arrays=own.arrays | arrays, settings=settings), folder)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--maker", type=Path, help="the model that makes the stars; by default the same")
    for name, default in (
        ("pool", 5000),
        ("injections", 4000),
        ("surveys", 20),
        ("trends", 6),
        ("seed", 1),
        ("jobs", None),
        ("cost", None),
    ):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--rough", action="store_true")
    options = parser.parse_args()
    if options.rough:
        for module, name, value in (
            ("inference", "_MOST_STEPS", 1),
            ("inference", "_MOST_ROUNDS", 1),
            ("selection", "_STEPS", 50),
        ):
            patch(f"apobin.models.population.{module}.{name}", value).start()
    options.work.mkdir(parents=True, exist_ok=True)
    maker = with_cool_companions(options.maker or options.model, options.model, options.work / "maker")
    models, engine = (maker, options.model), engine_for(options.model)
    tasks = [(*models, f"pool-{options.seed}-{n}") for n in range(options.pool)]
    pool = kept(options.work / "pool.json", fitted, tasks, options.jobs)
    pool = with_floors(engine, [row for row in pool if row["class"] != "unclassified"])
    typical = {row["apogee_id"]: row for row in survey(pool, np.random.default_rng(0), 3000, 0.45)[0]}.values()
    hosts = [row for row in typical if row["class"] == "single" and "overluminous" not in row["flags"]]
    tasks = [(*models, host) for host in hosts[: options.injections // EACH_HOST]]
    outcomes = [row for rows in kept(options.work / "injections.json", injected, tasks, options.jobs) for row in rows]
    print(f"a pool of {len(pool):,} classified systems, and {len(outcomes):,} injections")
    if options.cost:
        return cost(engine, models[0], pool, hosts, outcomes, options.cost)
    selections = {
        guard: Selection.fitted(Injections.of(on_their_hosts(pool, outcomes), guard), engine.settings.calibration)
        for guard in (True, False)
    }
    coverage(engine, pool, selections[True], options.surveys, options.seed)
    trends(engine, pool, selections, options.trends, options.seed)


if __name__ == "__main__":
    main()
