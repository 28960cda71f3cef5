"""False alarms, completeness, errors and probabilities, for stars that one model makes and another fits.

python benchmarks/across_models.py MODEL MODEL [--singles 2000] [--pairs 300] [--survey 2000] [--seed 1]

Half of the singles have the harsher flaws. The last line refits the calibration's numbers of the probability.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from scipy.optimize import minimize
from trials import Trials, covered, share

from apobin.models.classification.probability import prior_odds
from apobin.models.spectra.calibration import Calibration
from apobin.runtime.settings import Settings

BANDS = ((50, 100), (100, 200), (200, 500))


def false_alarms(run, count):
    bands = [run("single+", count, band) for band in BANDS]
    for band, singles in zip(BANDS, bands, strict=True):
        false = singles.multiple() & ~singles.flagged("model_uncertain")
        print(
            f"  singles at S/N {band} called multiple: {share(false)}; paper {share(singles.multiple('paper_class'))}"
        )
    singles, turn_off = sum(bands[1:], bands[0]), run("turn_off", count // 8)
    corner = singles[singles.flagged("model_uncertain")]
    print(
        f"  false pairs flagged model_uncertain: {len(corner)}; underluminous {share(corner.flagged('underluminous'))}"
    )
    print(f"    and with p_multiple under a half: {share(corner['p_multiple'] < 0.5)}")
    print(f"  overluminous singles: {share(singles.flagged('overluminous'))}")
    print(f"  overluminous turn-off stars: {share(turn_off.flagged('overluminous'))}")
    print(f"  singles unclassified: {share(singles.called('unclassified'))}")


def completeness(run, count):
    for kind, text in (("no_offset", "no offset"), ("offset", "15 km/s apart")):
        pairs = run(kind, count, (100, 400))
        found, by_paper = (share(pairs.double_lined(by)) for by in ("class", "paper_class"))
        print(f"  q 0.6 to 0.8, {text}, found: {found}; paper {by_paper}")
    print(f"  twins with no offset flagged overluminous: {share(run('still_twins', count).flagged('overluminous'))}")


def calibration(survey):
    seen, found = survey["true_seen"] > 1, survey.double_lined()
    print(f"  true pairs flagged model_uncertain: {share(survey[seen & found].flagged('model_uncertain'))}")
    print(f"  binaries called triple: {share(survey[survey['true_bodies'] == 2].called('sb2_hidden_third', 'sb3'))}")
    rotators = survey[(survey["true_bodies"] == 1) & (survey["true_vsini"] > 0)]
    print(f"  hot rotators called multiple: {share(rotators.multiple())}")
    for name in ("p_spectrum", "p_multiple"):
        fifths = [(survey[name] >= low) & (survey[name] < high) for low, high in pairwise(np.linspace(0, 1, 6))]
        texts = [f"{survey[name][k].mean():.2f}/{seen[k].mean():.2f} ({k.sum()})" for k in fifths if k.any()]
        print(f"  {name}, stated/true (stars):", ", ".join(texts))
    right = survey[found == seen]
    pairs = survey[survey.called("sb2") & (survey["true_bodies"] == 2) & seen]
    intervals = ", ".join(f"{name} {covered(right, name)}" for name in ("teff", "logg", "feh", "mgfe"))
    print(f"  68% intervals: {intervals}, q_spec {covered(pairs, 'q_spec', 'q')}")


def best_probabilities(survey):
    survey = survey[~Calibration().in_uncertain_corner(survey["teff"], survey["feh"])]
    evidence, prior = survey["second_star"] / 60, np.array([prior_odds(q) for q in survey["lightest"]])

    def cost(logs):
        missed, if_moving, at_threshold, power = np.exp(logs)
        odds = prior * (np.where(survey.called("sb1"), if_moving, missed) + at_threshold * evidence**power)
        return np.log1p(np.where(survey["true_seen"] > 1, 1 / odds, odds)).sum()

    return np.exp(minimize(cost, np.log([0.3, 0.3, 10, 2])).x).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs=2)
    for name, default in (("singles", 2000), ("pairs", 300), ("survey", 2000), ("seed", 1), ("jobs", None)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--save", type=Path, help="a folder for every star's record")
    options, surveys = parser.parse_args(), Trials([])
    models = [Settings.from_environment(model).model_folder() for model in options.models]
    for way, (maker, fitter) in enumerate((models, models[::-1])):

        def run(kind, count, snr=None, way=way, maker=maker, fitter=fitter):
            save = options.save and options.save / f"{kind}{snr[0] if snr else ''}-{way}.json"
            return Trials.run(maker, fitter, kind, count, options.seed + 1000 * way, snr, options.jobs, save)

        print(f"made by {options.models[way].name}, fitted by {options.models[1 - way].name}")
        false_alarms(run, options.singles)
        completeness(run, options.pairs)
        survey = run("mix", options.survey)
        calibration(survey := survey[~survey.called("unclassified")])
        surveys += survey
    print("missed, missed if moving, at the threshold, power:", best_probabilities(surveys))


if __name__ == "__main__":
    main()
