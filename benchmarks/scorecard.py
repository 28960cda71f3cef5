"""Every figure of the classifier's science, beside the manual's, with their sampling errors.

python benchmarks/scorecard.py DATA [PART...] [--seed 2] [--scale 1] [--write]

DATA is the folder of real files, as for the tests. One figure in six is worse than the manual's by over 1 sigma by
chance, if the seed is another. The exit status is 1 if any is worse by over three.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
from science.bench import Bench, Models
from science.figures import stated_in, with_table

PARTS = ("real_stars", "secure", "wide_model", "every_star", "across_models", "close_binaries", "convergence", "masses")
MANUAL = Path(__file__).parents[1] / "docs/validation.md"


def report(part, figures, manual):
    """How many of the figures are worse by over 3 sigma."""
    stated, far_worse = stated_in(manual, part), 0
    for figure in figures:
        before, verdict = "", ""
        if figure.name in stated:
            value, error = stated[figure.name]
            before, verdict = figure._replace(value=value, error=error).text(), figure.against(value, error)
            far_worse += figure._replace(error=3 * figure.error).against(value, 3 * error).startswith("WORSE")
        print(f"  {figure.name:<88} {figure.text():>20} {before:>20}  {verdict}".rstrip(), flush=True)
    return far_worse


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the size of every sample")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--manual", type=Path, default=MANUAL, help="the page with the figures to compare with")
    parser.add_argument("--write", action="store_true", help="put the new figures in that page")
    parser.add_argument("--save", type=Path, help="a folder for every star's record")
    options, far_worse = parser.parse_args(), 0
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if options.save:
        options.save.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work, multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        models = Models.from_files(options.data, Path(work))
        bench = Bench(models, Path(work), pool, options.seed, options.scale, options.save)
        for part in options.parts:
            started, figures = time.monotonic(), list(import_module(f"science.{part}").figures(bench))
            manual = options.manual.read_text(encoding="utf-8") if options.manual.exists() else ""
            print(f"{f'{part} ({time.monotonic() - started:.0f} s)':<90} {'now':>20} {'in the manual':>20}")
            far_worse += report(part, figures, manual)
            if options.write:
                options.manual.write_text(with_table(manual, part, figures), encoding="utf-8")
    sys.exit(bool(far_worse) and not options.write)


if __name__ == "__main__":
    main()
