"""How often a class is wrong and `secure`, or right and `secure`, for stars that another model makes.

python benchmarks/secure.py SECOND [--model MODEL] [--count 300] [--singles 2000] [--seed 1] [--only PART...]

The maker must reach giants and 3900 K. Parallaxes are good to 2%, but the part `false_alarms` has none.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from across_models import BANDS
from trials import Trials, share

from apobin.runtime.settings import Settings


def impostors(run, options):
    for kind in ("metal_poor", "spotted", "wrong_star", "neighbour"):
        stars = run(kind, options.count)
        wrong, by_paper = stars.multiple(), stars.multiple("paper_class")
        print(f"{kind}: wrong and secure {share(wrong & stars.secure)}; wrong {share(wrong)}; paper {share(by_paper)}")
    stars = run("quadruple", options.count)
    print(f"quadruple: secure {share(stars.secure)}")
    print(f"  more_lines or no_steady_star: {share(stars.flagged('more_lines') | stars.flagged('no_steady_star'))}")


def ordinary(run, options):
    singles = run("single", options.singles // 2)
    print(f"singles right and secure: {share(singles.called('single') & singles.secure)}")
    print(f"  wrong and secure: {share(singles.multiple() & singles.secure)}")
    print(f"  paper, right: {share(singles.called('single', by='paper_class'))}")
    for kind, snr in (("no_offset", (100, 400)), ("offset", (100, 400)), ("twins", None), ("blended", None)):
        pairs = run(kind, options.count, snr)
        right, by_paper = pairs.called("sb2"), pairs.called("sb2", by="paper_class")
        print(f"{kind} pairs: right and secure {share(right & pairs.secure)}; right {share(right)}")
        print(f"  wrong and secure {share(~right & pairs.secure)}; paper, right {share(by_paper)}")


def false_alarms(run, options):
    def report(text, stars):
        secure, by_paper = stars.multiple() & stars.secure, stars.multiple("paper_class")
        print(f"{text}: secure multiples {share(secure)}; any {share(stars.multiple())}; paper {share(by_paper)}")

    bands = [run("any_feh+", options.singles, band, parallax=False) for band in BANDS]
    for band, stars in zip(BANDS, bands, strict=True):
        report(f"singles at S/N {band}", stars)
    singles = sum(bands[1:], bands[0])
    for low, high in pairwise(np.linspace(-0.8, 0.3, 4)):
        report(f"[Fe/H] {low:.2f} to {high:.2f}", singles[(singles["true_feh"] >= low) & (singles["true_feh"] < high)])
    print(f"unclassified: {share(singles.called('unclassified'))}")


def motion(run, options):
    for kind in ("faint_sb1", "small_sb1"):
        stars = run(kind, options.count)
        print(f"{kind} called sb1: {share(stars.called('sb1'))}; paper {share(stars.called('sb1', by='paper_class'))}")
        print(f"  with p_companion above 0.9: {share(stars['p_companion'] > 0.9)}")
    print(f"steady stars with visit offsets called sb1: {share(run('steady', options.singles).called('sb1'))}")


PARTS = {part.__name__: part for part in (impostors, ordinary, false_alarms, motion)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maker", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    for name, default in (("count", 300), ("singles", 2000), ("seed", 1), ("jobs", None)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--save", type=Path, help="a folder for every star's record")
    options = parser.parse_args()
    maker, fitter = (Settings.from_environment(model).model_folder() for model in (options.maker, options.model))

    def run(kind, count, snr=None, parallax=True):
        save = options.save and options.save / f"{kind}{snr[0] if snr else ''}.json"
        return Trials.run(maker, fitter, kind, count, options.seed, snr, options.jobs, save, parallax)

    for name in options.only:
        PARTS[name](run, options)


if __name__ == "__main__":
    main()
