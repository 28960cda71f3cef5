"""The zero point of brightness, and the audit's purity and errors, against the truth.

python benchmarks/audit.py MAKER FITTER WORK [--impostors 1000] [--runs 40] [--seed 1]

WORK holds the pool that `population.py FITTER WORK --maker MAKER` has fitted. Spotted and metal-poor stars are added to
it, as false pairs. Each run is drawn from those stars, so the runs share some of them.
"""

import argparse
import json
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from population import kept, survey
from trials import record_of, target_of

from apobin.models.audit.errors import agreement, gravity_agreement
from apobin.models.audit.findings import calibrated_pairs
from apobin.models.audit.purity import measured_purity
from apobin.models.audit.zero_point import ZeroPoint, label_error_ratio
from apobin.models.layout.stars import SHARED_LABELS
from apobin.models.measurement.analysis import analyse
from apobin.models.records.brightness import Brightness
from apobin.workflows.fitting.batch import engine_for

OUTLYING = 2.3


def impostor(maker, fitter, name, kind):
    analysis = analyse(
        target_of(maker, name, kind, (150, 400) if kind == "any_feh" else None)[0], engine_for(fitter), False
    )
    return record_of(analysis.result) | {"brightness": analysis.brightness, "truth": (0, 1.0, 0.0, 1.0), "kind": kind}


def real_trend(teff, feh, offset):
    """As measured on Kepler dwarfs."""
    return offset + np.interp(teff, (4600, 6400), (-0.2, 0.18)) - 0.59 * feh


def is_real(row):
    """Whether the fitted companion is there. A false one may be fitted to a star whose own is too faint to show."""
    kind, q, *_ = row["truth"]
    return kind > 0 and row["class"] == "sb2" and abs(row["own_q_spec"] - q) < 0.3


def columns(rows, offset=0.0):
    """As the database gives them, with the trends added."""
    stars = dict(zip(Brightness._fields, np.array([row["brightness"] for row in rows]).T, strict=True))
    plain = ("snr", "delta_mag", "delta_mag_fit", "delta_mag_err", *SHARED_LABELS)
    own = {name: np.array([row[name] for row in rows], float) for name in plain}
    stars |= {f"primary_{name}": own.pop(name) for name in SHARED_LABELS} | own
    # The trend is in the true stars' brightness, so a pair's goes with its primary.
    real = np.array([is_real(row) for row in rows])
    teff, feh = (np.where(real, stars[f"primary_{name}"], stars[name]) for name in ("teff", "feh"))
    stars |= {"raw": stars["delta_mag"] + real_trend(teff, feh, offset), "raw_fit": stars["delta_mag_fit"]}
    return stars | {"uncertain": np.array(["model_uncertain" in row["flags"] for row in rows])}


def with_brightness(rows, kind):
    return [row for row in rows if row["brightness"] and row["class"] == kind and row["star_type"] == "dwarf"]


def trends(pool, runs, rng):
    left, singles, twins, before = [], [], [], []
    for _ in range(runs):
        rows = with_brightness(survey(pool, rng, 1000, 0.45)[0], "single")
        stars, (kind, q, *_) = columns(rows, rng.choice([0, 0.29])), np.array([row["truth"] for row in rows]).T
        zero_point, alone = ZeroPoint.fitted(stars), kind == 0
        delta_mag = stars["raw"] - zero_point.at(stars)
        labels = (stars[name][alone] for name in SHARED_LABELS)
        left.append([np.polyfit(x, delta_mag[alone], 1)[0] * np.ptp(np.percentile(x, [1, 99])) for x in labels])
        flagged = delta_mag > OUTLYING * zero_point.error(stars)
        singles += list(flagged[alone])
        twins += list(flagged[~alone & (q > 0.95)])
        before += list((columns(rows)["raw"] > OUTLYING * stars["delta_mag_err"])[alone & (stars["feh"] < -0.3)])
    print(f"{runs} runs of 1000 stars. The trend left across each label, as its mean, rms and largest:")
    for name, values in zip(SHARED_LABELS, np.transpose(left), strict=True):
        print(f"  {name}: {values.mean():+.3f}, {np.sqrt(np.mean(values**2)):.3f}, {np.abs(values).max():.3f} mag")
    print(f"  overluminous: {np.mean(singles):.1%} of singles, {np.mean(twins):.1%} of twins")
    print(f"  before the calibration: {np.mean(before):.1%} of singles below [Fe/H] = -0.3")


def purities(pool, impostors, runs, rng):
    def steady(rows):
        pairs = with_brightness(rows, "sb2")
        return [row for row in pairs if row["v2"] is not None and abs(row["v1"] - row["v2"]) < 5]

    real = [row for row in steady(pool) if is_real(row)]
    spotted = steady([row for row in impostors if row["kind"] == "spotted"])
    other = [row for row in steady(pool + impostors) if not is_real(row) and row.get("kind") != "spotted"]
    print(f"steady pairs: {len(real)} real, {len(spotted)} spotted and {len(other)} of the model's error")
    # A small pool may lack one kind of false pair, or both.
    spotted, other = spotted or other, other or spotted
    for size in (100, 300) if real and spotted else ():
        misses, errors = [], []
        for purity in rng.uniform(0.5, 1, runs):
            false = round(size * (1 - purity))
            counts = (size - false, (spots := rng.binomial(false, rng.random())), false - spots)
            rows = [
                rows[n]
                for rows, k in zip((real, spotted, other), counts, strict=True)
                for n in rng.choice(len(rows), k, k > len(rows))
            ]
            zero_point = ZeroPoint.fitted(columns(with_brightness(survey(pool, rng, 1000, 0.45)[0], "single")))
            found = measured_purity(calibrated_pairs(columns(rows), zero_point))
            misses.append(found["purity"] - 1 + false / size)
            errors.append(found["purity_err"])
        misses = np.array(misses)
        print(
            f"  {size} pairs: bias {misses.mean():+.3f}, error {np.mean(errors):.3f}, "
            f"largest miss {np.abs(misses).max():.3f}, "
            f"within 0.08 {np.mean(np.abs(misses) < 0.08):.0%}, held {np.mean(np.abs(misses) < errors):.0%}"
        )


def errors(pool, engine):
    """The stated errors are scaled after the fits, which they do not affect."""
    rows = with_brightness(survey(pool, np.random.default_rng(0), 2000, 0.45)[0], "single")
    alone = [row for row in pool if row["class"] == "single" and not row["truth"][0] and row["star_type"] == "dwarf"]
    pairs = [row for row in pool if row["class"] == "sb2" and row["truth"][0] and row["q_spec_err"]]
    moving = np.array([(r["own_q_spec"], r["q_spec_err"], r["q_dyn"], r["q_dyn_err"]) for r in pairs if r["q_dyn"]]).T
    misses = {n: [(r[n] - r["primary"][k]) / r[f"{n}_err"] for r in alone] for k, n in enumerate(SHARED_LABELS)}
    misses["q_spec"] = [(row["own_q_spec"] - row["truth"][1]) / row["q_spec_err"] for row in pairs]
    cool = {name: np.array([row[name] for row in rows if row["teff"] < 5000]) for name in (*SHARED_LABELS, "logg_err")}
    for scale in (1.0, 0.5):
        stars = columns(rows)
        stars |= {"raw": stars["delta_mag"], "label_err": scale * stars["label_err"]}
        ratio, _ = label_error_ratio(stars, engine.calibration)
        of_logg = gravity_agreement(engine, cool | {"logg_err": scale * cool["logg_err"]})["ratio"]
        of_q = agreement(moving[0] - np.minimum(moving[2], 1 / moving[2]), scale * moving[1], moving[3])["ratio"]
        # With too few stars there is no ratio.
        ratio, of_logg, of_q = (each or np.nan for each in (ratio, of_logg, of_q))
        print(f"errors times {scale}: ratios of {ratio:.2f} for the labels, {of_logg:.2f} for log g, {of_q:.2f} for q")
        by_teff = np.interp([row["teff"] for row in alone], (5000, 5600), (max(of_logg, ratio), ratio))
        for name, values in misses.items():
            wider = np.maximum({"q_spec": of_q, "logg": by_teff}.get(name, ratio), 1)
            before, after = (np.mean(np.abs(values) < scale * each) for each in (1, wider))
            print(f"  {name}: intervals hold {before:.0%}, and calibrated {after:.0%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("maker", "fitter", "work"):
        parser.add_argument(name, type=Path)
    for name, default in (("impostors", 1000), ("runs", 40), ("seed", 1), ("jobs", None)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    kinds = ["spotted"] * (spotted := options.impostors * 3 // 10) + ["any_feh"] * (options.impostors - spotted)
    tasks = [(options.maker, options.fitter, f"impostor-{options.seed}-{n}", kind) for n, kind in enumerate(kinds)]
    impostors = kept(options.work / "impostors.json", impostor, tasks, options.jobs)
    pool = [row for row in json.loads((options.work / "pool.json").read_text()) if row["class"] != "unclassified"]
    rng = np.random.default_rng(options.seed)
    errors(pool, engine_for(options.fitter))
    purities(pool, impostors, options.runs, rng)
    trends(pool, options.runs, rng)


if __name__ == "__main__":
    main()
