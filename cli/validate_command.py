"""Measuring the classifier."""

import json
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models.errors import InputError, UsageError
from .options import Jobs, Json, OneRun, OptionalPaths, output_folder
from .output import print_json, print_table, rounded, say
from .settings import Settings
from .simulate_command import TRUTH

if TYPE_CHECKING:
    from ..models.arrays import FloatArray
    from ..models.results import Result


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
