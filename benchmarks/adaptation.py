"""What `run --adapt` gains and costs, on a survey that another model made.

python benchmarks/adaptation.py MODEL MAKER WORK [--stars 10000] [--south] [--giants 0.6]

A third of the dwarfs have [Fe/H] from -0.8 to -0.43, and all have 2% parallaxes. With --south, a third of the stars
have another line-spread function. --giants is a share of giants and cool dwarfs, which MODEL makes with deeper lines.
Those come with a catalog, as a release does.
The survey is run without --adapt and with it. Both stay in WORK, and a run that is there is not made again.
"""

import argparse
import json
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
import psutil
from astropy.table import Table
from trials import Trials, share

from apobin import query
from apobin.models.base.grid import GRID_PIXELS
from apobin.models.base.seeds import seeded
from apobin.models.layout.stars import SHARED_LABELS, Labels
from apobin.models.records.target import NORTH, SOUTH
from apobin.models.simulation import systems
from apobin.models.simulation.observing import REALISTIC, observe_fluxes, rest_fluxes
from apobin.models.simulation.other_stars import draw_other_system
from apobin.models.simulation.parallaxes import measured_facts
from apobin.survey.spectra.apstar_writer import write_apstar
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.parallel import in_parallel
from apobin.workflows.setup.settings import Settings

POOR = (-0.8, -0.43)
FACTS = ("parallax", "parallax_err", "h_mag", "h_mag_err", "a_k")
_PIXELS = np.arange(GRID_PIXELS)


def dwarf(engine, rng):
    if rng.random() > 1 / 3:
        return systems.draw_system(engine, rng)
    star, feh = systems.draw_system(engine, rng, "single"), rng.uniform(*POOR)
    star = replace(star, labels=Labels.of(star.labels.primary.but(feh=feh, mgfe=rng.normal(0.03 - 0.2 * feh, 0.04))))
    if rng.random() < 0.5:
        return star
    pair = systems.with_companion(engine, rng, star, rng.uniform(0.2, 1), systems.draw_period(rng))
    return systems.tidally_locked(engine, pair)


def from_the_south(flux):
    """Lines whose variance is 0.1 to 0.7 square pixels greater, in a pattern along each chip, and that are skewed."""
    variance, padded = 0.4 + 0.3 * np.sin(_PIXELS / 450), np.pad(flux, 2, "edge")
    second, third = (np.convolve(padded, taps, "valid") for taps in ([0, 1, -2, 1, 0], [0.5, -1, 0, 1, -0.5]))
    return flux + variance / 2 * second + 0.05 * third


def simulate(options, name):
    rng = seeded(name)
    is_south, is_dwarf = options.south and rng.random() < 1 / 3, rng.random() >= options.giants
    engine = engine_for(options.maker if is_dwarf else options.model)
    kinds, shares = ("giant", "subgiant", "cool_dwarf"), (0.65, 0.1, 0.25)
    truth = dwarf(engine, rng) if is_dwarf else draw_other_system(engine, rng, rng.choice(kinds, p=shares))
    engine = engine.holding(star := truth.labels.primary)
    fluxes = rest_fluxes(engine.emulator, truth, rng, REALISTIC)
    if not is_dwarf:
        fluxes = [flux * (1 - 0.03 * np.maximum(np.sin(_PIXELS / 1.7), 0) ** 8) for flux in fluxes]
    target = observe_fluxes(
        name, engine.emulator, truth, list(map(from_the_south, fluxes)) if is_south else fluxes, rng
    )
    write_apstar(replace(target, telescopes=frozenset({SOUTH if is_south else NORTH})), options.work / "stars")
    facts, seen = measured_facts(engine, truth, rng), truth.velocities.shape[1]
    return (
        {"apogee_id": name, "south": is_south, "is_dwarf": is_dwarf, "kind": truth.kind, "q": truth.q, "seen": seen}
        | {"offset": float(np.ptp(truth.velocities, axis=1).max())}
        | {f"true_{label}": float(getattr(star, label)) for label in SHARED_LABELS}
        | {fact: float(getattr(facts, fact)) for fact in FACTS}
    )


def write_catalog(path, truths):
    """With labels that are a little wrong."""
    rng, ids = np.random.default_rng(0), [row["apogee_id"] for row in truths]
    columns = {"APOGEE_ID": ids, "FILE": [f"apStar-dr17-{name}.fits" for name in ids], "FIELD": ["K06"] * len(ids)}
    columns["TELESCOPE"] = [SOUTH if row["south"] else NORTH for row in truths]
    for column, label, error in (("TEFF", "teff", 80), ("LOGG", "logg", 0.08), ("FE_H", "feh", 0.05)):
        columns[column] = rng.normal([row[f"true_{label}"] for row in truths], error)
    Table(columns | {name: np.full(len(ids), 100.0) for name in ("SNR", "RA")} | {"DEC": np.zeros(len(ids))}).write(
        path, overwrite=True
    )


def watched(command):
    """The CPU seconds of the command and all that it starts, servers included; and the MB of its largest process."""
    seconds, largest = {}, 0.0
    with psutil.Popen(command) as first:
        while first.poll() is None:
            for process in (first, *first.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    seconds[process.pid], memory = sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6
                    largest = max(largest, memory)
            time.sleep(0.2)
    assert not first.returncode
    return sum(seconds.values()), largest


def run(options, name, *more):
    """Its results by id; and the CPU seconds of all its processes, of its stars' own jobs, and its largest MB."""
    home, record = options.work / name, options.work / f"{name}.json"
    if not record.exists():
        command = [sys.executable, "-P", "-m", "apobin.cli", "run", options.work / "stars", "--run", name, *more]
        command += ["--parallaxes", options.work / "parallaxes.csv", "--model", options.model, "--home", home]
        command += ["--allstar", options.work / "allStar.fits", "--all-stars"] * bool(options.giants)
        record.write_text(json.dumps(watched(command)))
    columns = "apogee_id, class, paper_class, secure, reduced_chi2, q_spec, q_spec_err, cpu_seconds"
    labels = ", ".join(f"{label}, {label}_err" for label in SHARED_LABELS)
    table = query(f"SELECT {columns}, {labels} FROM results JOIN jobs USING (apogee_id, run_id)", home=home)
    rows = {
        row[0]: dict(zip(table.colnames, row, strict=True))
        for row in zip(*(c.tolist() for c in table.itercols()), strict=True)
    }
    return rows, *json.loads(record.read_text())


def figures(stars):
    singles, pairs = stars[stars["kind"] == "single"], stars[(stars["kind"] == "binary") & (stars["seen"] == 2)]
    poor, steady = singles["true_feh"] < POOR[1], pairs[pairs["offset"] < 2]
    middling = steady[(steady["q"] > 0.6) & (steady["q"] <= 0.8)]
    found = {
        "metal-poor singles called multiple": singles[poor].multiple(),
        "other singles called multiple": singles[~poor].multiple(),
        "singles that are single and secure": singles.called("single") & singles.secure,
        "pairs with no offset found": steady.double_lined(),
        "  found and secure": steady.double_lined() & steady.secure,
        "  of q under 0.6": steady[steady["q"] <= 0.6].double_lined(),
        "  of q 0.6 to 0.8": middling.double_lined(),
        "  of q over 0.8": steady[steady["q"] > 0.8].double_lined(),
        "other pairs found": pairs[pairs["offset"] >= 2].double_lined(),
        **{f"{label} within its error": singles.pulls(label) < 1 for label in SHARED_LABELS},
        "q_spec within its error": pairs[pairs.called("sb2")].pulls("q_spec", "q") < 1,
    }
    return {name: share(hits) for name, hits in found.items()} | {
        "median reduced chi2": f"{np.median(singles['reduced_chi2']):.3f}"
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "maker", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--stars", type=int, default=10_000)
    parser.add_argument("--south", action="store_true")
    parser.add_argument("--giants", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    options.maker = Settings(model=options.maker, home=options.work / "home").model_folder()
    if not (saved := options.work / "truth.json").exists():
        tasks = [(options, f"SIM{options.seed}-{n:06}") for n in range(options.stars)]
        truths = list(in_parallel(simulate, tasks, options.stars, None))
        lines = [("apogee_id", *FACTS), *([row[key] for key in ("apogee_id", *FACTS)] for row in truths)]
        (options.work / "parallaxes.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
        write_catalog(options.work / "allStar.fits", truths)
        saved.write_text(json.dumps(truths))
    truths, runs = json.loads(saved.read_text()), [run(options, "plain"), run(options, "adapted", "--adapt")]
    both = [Trials(row | {"true_q": row["q"]} | rows[row["apogee_id"]] for row in truths) for rows, *_ in runs]
    for south in sorted(set(both[0]["south"])):
        before, after = (figures(stars[(stars["south"] == south) & stars["is_dwarf"]]) for stars in both)
        print(f"\n{'Southern' if south else 'Northern'} dwarfs, without --adapt and with it")
        print("\n".join(f"  {name:<38}{before[name]:>24}{after[name]:>24}" for name in before))
    in_range = [stars[stars["is_dwarf"]]["paper_class"].astype(str) for stars in both]
    print(f"paper_class is the same for {share(in_range[0] == in_range[1])}")
    for words, which in (("a dwarf", both[0]["is_dwarf"]), ("any other star", ~both[0]["is_dwarf"])):
        if which.any():
            print(
                "{} takes {:.1f} ms, and then {:.1f}".format(
                    words, *(1e3 * each["cpu_seconds"][which].mean() for each in both)
                )
            )
    (_, plain, _), (_, adapted, largest) = runs
    rest = [total - stars["cpu_seconds"].sum() for total, stars in zip((plain, adapted), both, strict=True)]
    print(f"The runs took {plain:.0f} and {adapted:.0f} CPU seconds, of which adapting took {rest[1] - rest[0]:.0f}.")
    print(f"The largest process took {largest:.0f} MB.")


if __name__ == "__main__":
    main()
