"""Measuring the classifier."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

from ..models.base.errors import UsageError
from ..workflows.setup.settings import Settings
from .options import Jobs, Json, OneRun, OptionalPaths
from .output import print_json, print_table, rounded, say


def validate(
    settings: Settings,
    paths: OptionalPaths = None,
    out: Annotated[Path | None, typer.Option(help="For plots, or for the calibrated model.", metavar="DIR")] = None,
    calibrate: Annotated[
        float | None,
        typer.Option(min=1e-6, max=0.5, help="Set thresholds that this share of the stars pass.", metavar="RATE"),
    ] = None,
    published: Annotated[
        Path | None, typer.Option(help="Compare the database with these Tables E1-E5.", metavar="DIR")
    ] = None,
    run_name: OneRun = None,
    as_json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Measure the classifier on simulated stars, or against a catalog.

    PATH is a folder from `apobin simulate`, or with --calibrate the spectra of stars that are known to be single.
    """
    if bool(paths) == bool(published):
        raise UsageError("Give either the PATH of a simulated set or of control stars, or --published DIR.")
    if calibrate and not (out and paths):
        raise UsageError("--calibrate needs the PATH of control stars, and --out DIR for the new model.")
    from ..workflows.simulating import validation

    if published:
        report = validation.against_published(settings, published, run_name)
        (print_json if as_json else _print_comparison)(report)
        return
    assert paths
    if calibrate and out:
        record, failed = validation.calibrate_model(settings, paths, calibrate, out, jobs)
        message = (
            f"The evidence threshold is {record['evidence_threshold']:.3g}, and Table B1's delta chi2 is scaled by "
            f"{record['scale']:.3g}. Use the new model with --model {out}."
        )
        print_json(record) if as_json else say(message)
    else:
        report, failed = validation.against_truth(settings, paths, out, jobs)
        (print_json if as_json else _print_measures)(report)
    if failed:
        raise typer.Exit(1)


def _print_confusion(corner: str, table: dict[str, dict[str, int]]) -> None:
    from ..models.records.results import CLASSES

    print_table((corner, *CLASSES), [(kind, *row.values()) for kind, row in table.items()])
    say("")


def _print_measures(report: dict[str, Any]) -> None:
    from ..models.simulation.validation import BINS

    def both(first: list[int], second: list[int]) -> list[str]:
        return [f"{hits / trials:.1%} ({hits}/{trials})" if trials else "" for hits, trials in (first, second)]

    vetted, bare = report["class"], report["paper_class"]
    _print_confusion("class", vetted["confusion"])
    _print_confusion("paper_class", bare["confusion"])
    rows = [(name, *both(share, bare["shares"][name])) for name, share in vetted["shares"].items()]
    rows += [
        (f"found: {low:g} < {name} <= {high:g}", *both(vetted["completeness"][name][n], bare["completeness"][name][n]))
        for name, edges in BINS.items()
        for n, (low, high) in enumerate(pairwise(edges))
    ]
    print_table(("", "class", "paper_class"), rows)
    errors = ", ".join(f"{name} {error:.3g}" for name, error in report["median_error"].items() if error is not None)
    say(f"\nMedian errors of the binaries that were found: {errors or 'none found'}")
    held = (f"{name} {hits / trials:.0%}" for name, (hits, trials) in report["intervals_that_hold"].items() if trials)
    say(f"68% intervals that hold the truth: {', '.join(held)}\n")
    fifths = [(rounded(row["stated"], 2), rounded(row["true"], 2), row["stars"]) for row in report["p_multiple"]]
    print_table(("p_multiple", "true share", "stars"), fifths)


def _print_comparison(report: dict[str, Any]) -> None:
    say(f"{report['in_common']:,} of {report['published']:,} published stars have a result; a row is their class.\n")
    _print_confusion("class", report["class"])
    _print_confusion("paper_class", report["paper_class"])
    rows = [
        (name, gap["stars"], rounded(gap["median"], 3), rounded(gap["median_size"], 3))
        for name, gap in report["differences"].items()
    ]
    print_table(("ours minus published", "stars", "median", "median absolute"), rows)
