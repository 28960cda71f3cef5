"""Simulating a survey, and measuring the classifier."""

import csv
import json
import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..models.errors import ApobinError, InputError, UsageError
from .options import Jobs, Json, OneRun, OptionalPaths, output_folder
from .output import complain, plural, print_json, print_table, rounded, say, tracked
from .settings import Settings

if TYPE_CHECKING:
    from ..models.arrays import FloatArray
    from ..models.results import Result
    from ..models.training.semi_empirical import RealStar

TRUTH = "truth.csv"


def simulate(
    settings: Settings,
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.", metavar="DIR")],
    count: Annotated[int, typer.Option(min=1, max=999_999)] = 100,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    kind: Annotated[
        Literal["single", "hot_rotator", "binary", "triple"] | None, typer.Option(help="By default a survey's mix.")
    ] = None,
    cadences: Annotated[Path | None, typer.Option(help="Take visit times from this allVisit.", metavar="FILE")] = None,
    singles: Annotated[
        Path | None, typer.Option(help="Make binaries by adding these single stars' spectra.", metavar="PATH")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Write simulated apStar files, and their truth table."""
    from ..models.training.validation import TRUTH_COLUMNS
    from ..survey.cadences import read_cadences
    from .batch import in_parallel

    if any(output_folder(folder).iterdir()):
        raise UsageError(f"{folder}: the folder is not empty, and two sets must not be mixed.")
    model, names = settings.model_folder(), [f"SIM{seed}-{n:06}" for n in range(1, count + 1)]
    if singles:
        rows = _blend_real_stars(model, singles, folder, names, jobs)
    else:
        times = read_cadences(cadences) if cadences else []
        tasks = ((model, folder, name, kind, _pick(times, name)) for name in names)
        rows = in_parallel(_simulate_one, tasks, count, jobs)
    with (folder / TRUTH).open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["apogee_id", *TRUTH_COLUMNS])
        for name, row in zip(names, tracked(rows, count, "Simulating"), strict=True):
            writer.writerow([name, *("" if math.isnan(value) else f"{value:.9g}" for value in row)])
    say(f"Wrote {plural(count, 'target')} and {TRUTH} to {folder}.")


def _pick(cadences: list["FloatArray"], name: str) -> "FloatArray | None":
    from ..models.seeds import seeded

    return cadences[int(seeded(f"{name} times").integers(len(cadences)))] if cadences else None


def _simulate_one(model: Path, folder: Path, name: str, kind: str | None, times: "FloatArray | None") -> list[float]:
    from ..models.seeds import seeded
    from ..models.training.population import draw_system
    from ..models.training.simulation import observe
    from ..models.training.validation import describe_truth
    from ..survey.apstar_writer import write_apstar
    from .batch import engine_for

    engine, rng = engine_for(model), seeded(name)
    truth = draw_system(engine, rng, kind, times)
    write_apstar(observe(name, engine.emulator, truth, rng), folder)
    return describe_truth(engine, truth)


def _measure_single(model: Path, apogee_id: str, paths: list[Path]) -> "RealStar | ApobinError | None":
    from ..models.analysis import analyse
    from ..models.training.semi_empirical import real_star
    from ..survey.reading import read_target
    from .batch import engine_for

    try:
        target = read_target(apogee_id, paths)
        analysis = analyse(target, engine_for(model), fit_orbit=False)
    except ApobinError as error:
        return error
    is_single = analysis.result.star_class == analysis.result.paper_class == "single"
    return real_star(engine_for(model), analysis, target.simulated) if is_single else None


def _blend_real_stars(
    model: Path, source: Path, folder: Path, names: list[str], jobs: int | None
) -> Iterator[list[float]]:
    from ..models.seeds import seeded
    from ..models.training.semi_empirical import blend, matching_pairs
    from ..models.training.validation import describe_truth
    from ..survey.apstar_writer import write_apstar
    from ..survey.files import group_by_star
    from .batch import engine_for, in_parallel

    groups, stars = group_by_star([source]), []
    outcomes = in_parallel(_measure_single, ((model, *group) for group in groups.items()), len(groups), jobs)
    for outcome in tracked(outcomes, len(groups), "Fitting"):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        elif outcome:
            stars.append(outcome)
    engine = engine_for(model)
    if not (pairs := matching_pairs(engine, stars)):
        raise InputError(f"{source}: no two of its {len(stars)} single stars share abundances and an isochrone.")

    def make(name: str) -> list[float]:
        rng = seeded(name)
        first, second, q = pairs[int(rng.integers(len(pairs)))]
        target, truth = blend(name, engine, (stars[first], stars[second]), q, rng)
        write_apstar(target, folder)
        return describe_truth(engine, truth)

    return map(make, names)


def validate(
    settings: Settings,
    paths: OptionalPaths = None,
    out: Annotated[Path | None, typer.Option(help="For plots, or for the calibrated model.", metavar="DIR")] = None,
    calibrate: Annotated[
        float | None,
        typer.Option(min=1e-6, max=0.5, help="Scale Table B1 so that this share of the stars pass.", metavar="RATE"),
    ] = None,
    published: Annotated[
        Path | None, typer.Option(help="Compare the database with these Tables E1-E5.", metavar="DIR")
    ] = None,
    run_name: OneRun = None,
    as_json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Measure the classifier on a simulated set, on control stars, or against a published catalog."""
    if bool(paths) == bool(published):
        raise UsageError("Give either the PATH of a simulated set or of control stars, or --published DIR.")
    if calibrate and not (out and paths):
        raise UsageError("--calibrate needs the PATH of control stars, and --out DIR for the new model.")
    if published:
        report = _against_published(settings, published, run_name)
        (print_json if as_json else _print_comparison)(report)
        return
    assert paths
    if out:
        output_folder(out)
    truth = None if calibrate else _read_truth(paths)
    results, failed = _fit_all(settings, paths, jobs)
    if truth is None:
        from ..models.spectra.bundle import save_bundle
        from ..models.training import validation

        assert calibrate and out
        bundle, scale = validation.calibrate(settings.bundle(), results, calibrate)
        save_bundle(bundle, out)
        message = f"Table B1's delta chi2 is scaled by {scale:.3g}. Use the new model with --model {out}."
        print_json(bundle.provenance["calibration"]) if as_json else say(message)
    else:
        (print_json if as_json else _print_measures)(_against_truth(settings, truth, results, out))
    if failed:
        raise typer.Exit(1)


def _read_truth(paths: list[Path]) -> dict[str, "FloatArray"]:
    from ..models.training.validation import TRUTH_COLUMNS
    from ..survey.star_lists import read_star_table

    if missing := [path for path in paths if not (path / TRUTH).is_file()]:
        raise UsageError(f"{missing[0]}: no {TRUTH} here; make a set with `apobin simulate`.")
    columns = {name: (name,) for name in TRUTH_COLUMNS}
    return {name: row for path in paths for name, row in read_star_table(path / TRUTH, columns, TRUTH_COLUMNS).items()}


def _fit_all(settings: Settings, paths: list[Path], jobs: int | None) -> tuple[list["Result"], int]:
    from .batch import fit_paths

    outcomes = list(fit_paths(settings, paths, jobs, orbit=False))
    return [result for result in outcomes if result], outcomes.count(None)


def _against_truth(
    settings: Settings, truth: dict[str, "FloatArray"], results: list["Result"], out: Path | None
) -> dict[str, Any]:
    import numpy as np

    from ..models.training.validation import TRUTH_COLUMNS, label_misses, measure

    if not (results := [result for result in results if result.apogee_id in truth]):
        raise InputError(f"None of the stars in {TRUTH} could be fitted.")
    columns = dict(zip(TRUTH_COLUMNS, np.array([truth[result.apogee_id] for result in results]).T, strict=True))
    coolest = settings.bundle().settings.lower[0]
    report = measure(columns, results, coolest)
    if out:
        from ..reports.validation_plots import draw_validation

        draw_validation(report, label_misses(columns, results, coolest), out)
        (out / "validation.json").write_text(json.dumps(report, indent=1))
        (out / "results.jsonl").write_text("".join(json.dumps(result.to_dict()) + "\n" for result in results))
    return report


def _print_confusion(corner: str, table: dict[str, dict[str, int]]) -> None:
    from ..models.results import CLASSES

    print_table((corner, *CLASSES), [(kind, *row.values()) for kind, row in table.items()])
    say("")


def _print_measures(report: dict[str, Any]) -> None:
    from ..models.training.validation import BINS

    def both(first: list[int], second: list[int]) -> list[str]:
        return [f"{hits / trials:.1%} ({hits}/{trials})" if trials else "" for hits, trials in (first, second)]

    vetted, bare = report["class"], report["paper_class"]
    _print_confusion("with vetting", vetted["confusion"])
    _print_confusion("without vetting", bare["confusion"])
    rows = [(name, *both(share, bare["shares"][name])) for name, share in vetted["shares"].items()]
    rows += [
        (f"found: {low:g} < {name} <= {high:g}", *both(vetted["completeness"][name][n], bare["completeness"][name][n]))
        for name, edges in BINS.items()
        for n, (low, high) in enumerate(pairwise(edges))
    ]
    print_table(("", "with vetting", "without"), rows)
    errors = ", ".join(f"{name} {error:.3g}" for name, error in report["median_error"].items() if error is not None)
    say(f"\nMedian errors of the binaries that were found: {errors or 'none found'}")


def _against_published(settings: Settings, folder: Path, run_name: str | None) -> dict[str, Any]:
    import numpy as np

    from ..db.queries import latest_results
    from ..db.runs import find_run
    from ..models.training.validation import confusion
    from ..survey.published_tables import COLUMNS, read_published
    from .database import open_database

    theirs = read_published(folder)
    with open_database(settings) as (database, _), database.connect() as connection:
        ours = latest_results(connection, find_run(connection, run_name))
    if not (pairs := [(*theirs[row["apogee_id"]], row) for row in ours if row["apogee_id"] in theirs]):
        raise InputError(f"{folder}: none of its {len(theirs)} stars has a result in the database.")
    differences = {}
    for name in COLUMNS:
        gaps = np.array(
            [row[name] - labels[name] for kind, labels, row in pairs if kind == row["class"] and row[name] is not None]
        )
        if len(gaps := gaps[np.isfinite(gaps)]):
            differences[name] = {
                "stars": len(gaps),
                "median": float(np.median(gaps)),
                "median_size": float(np.median(np.abs(gaps))),
            }
    classes = {key: confusion([p[0] for p in pairs], [p[2][key] for p in pairs]) for key in ("class", "paper_class")}
    return {"in_common": len(pairs), "published": len(theirs), **classes, "differences": differences}


def _print_comparison(report: dict[str, Any]) -> None:
    say(f"{report['in_common']:,} of {report['published']:,} published stars have a result; a row is their class.\n")
    _print_confusion("with vetting", report["class"])
    _print_confusion("without vetting", report["paper_class"])
    rows = [
        (name, gap["stars"], rounded(gap["median"], 3), rounded(gap["median_size"], 3))
        for name, gap in report["differences"].items()
    ]
    print_table(("ours less published", "stars", "median", "median size"), rows)
