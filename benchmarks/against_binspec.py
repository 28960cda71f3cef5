"""CPU time and chi2 beside the authors' code, on the same spectra and pixels, in one run.

python benchmarks/against_binspec.py DWARFS [--binspec CHECKOUT] [--model MODEL] [--cases 1 2 3 4] [--repeats 3]

DWARFS has a folder for each star in CASES. Without a checkout of kareemelbadry/binspec, only our side is timed.
Our time runs from the files to the result, with the wide model and without the orbit. Theirs is that of their fits, on
spectra that we have prepared: two models for a combined spectrum, or three for visits where we fit all.
"""

import argparse
import contextlib
import importlib
import sys
import time
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np

from apobin.models.fitting.engine import Engine
from apobin.models.measurement.analysis import analyse
from apobin.survey.spectra.reading import read_target
from apobin.workflows.setup.settings import Settings

CASES = (
    ("combined", "2M13012770+5754582", "*.npz"),
    ("3 visits", "2M06133561+2433362", "*.npz"),
    ("6 apVisits", "2M19390532+4027346", "apVisit*"),
    ("21 apVisits", "2M19282456+4215080", "apVisit*"),
)
# A shared machine's speed wanders, so ours is repeated for this many seconds before theirs, and again after.
REPEAT_FOR = 2.0


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def ours(engine, apogee_id, paths):
    return analyse(read_target(apogee_id, paths), engine, fit_orbit=False)


def repeated(*arguments):
    times = []
    while sum(times) < REPEAT_FOR:
        times.append(timed(ours, *arguments)[1])
    return times


def papers_fits(classified):
    """Those of the combined spectrum; and those of the bright visits, if the paper's class rests on them."""
    paper, made = classified.paper, classified.decision.fits.made
    of_visits = {hypothesis.model.name: fit for hypothesis, fit in made.items() if hypothesis.bright}
    return {"single": paper.single, "binary": paper.binary}, of_visits


def arrays_of(spectra):
    return spectra.flux.astype(float), 1 / np.maximum(spectra.inverse_error.astype(float), 1e-6)


class Binspec:
    def __init__(self, checkout):
        sys.path.insert(0, str(checkout))
        with contextlib.chdir(checkout):
            self.fitting, utils = map(importlib.import_module, ("fitting", "utils"))
            names = ("normalized_spectra", "unnormalized_spectra", "Teff2_logg2", "radius")
            *self.spectral, self.secondary, self.radius = (utils.read_in_neural_network(name=n) for n in names)

    def combined(self, spectra):
        (flux,), (error,) = arrays_of(spectra)
        single = self.fitting.fit_normalized_spectrum_single_star_model(flux, error, *self.spectral)
        networks = (*self.spectral, self.secondary, self.radius)
        binary = self.fitting.fit_normalized_spectrum_binary_model(flux, error, *networks, single[0])
        return {"single": single, "binary": binary}

    def visits(self, spectra, start):
        assert not spectra.frames.any(), "binspec takes barycentric spectra"
        data, fitting = (*map(list, arrays_of(spectra)), *self.spectral), self.fitting
        velocities = np.array([member.spectrum.pipeline_velocity for member in spectra.members])
        single = fitting.fit_visit_spectra_single_star_model(*data, velocities, start["single"][0])
        sb1 = fitting.fit_visit_spectra_sb1_model(*data, velocities, single[0])
        sb2 = fitting.fit_visit_spectra_sb2_model(*data, self.radius, self.secondary, velocities, start["binary"][0])
        return {"single": single, "sb1": sb1, "sb2": sb2}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dwarfs", type=Path)
    parser.add_argument("--binspec", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--cases", type=int, nargs="+", default=range(1, len(CASES) + 1))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    engine = Engine(Settings.from_environment(options.model).bundle())
    binspec = options.binspec and Binspec(options.binspec.absolute())
    np.random.seed(0)  # noqa: NPY002 - binspec draws its starts from the global state
    for case, apogee_id, pattern in (CASES[number - 1] for number in options.cases):
        paths = sorted((options.dwarfs / apogee_id).glob(pattern))
        (of_coadd, of_visits), times = papers_fits(ours(engine, apogee_id, paths).classified), []
        if not binspec:
            print(f"{case}: apobin {1000 * np.mean(repeated(engine, apogee_id, paths)):.1f} ms")
            continue
        our_fits = of_visits or of_coadd
        spectra = next(iter(our_fits.values())).spectra
        for _ in range(options.repeats):
            our_times = repeated(engine, apogee_id, paths)
            fits, their_time = timed(binspec.combined, of_coadd["single"].spectra)
            if of_visits:
                fits, their_time = timed(binspec.visits, spectra, fits)
            our_time = np.mean(our_times + repeated(engine, apogee_id, paths))
            times.append((their_time, our_time, their_time / our_time))
        their_time, our_time, ratio = np.median(times, axis=0)
        every = ", ".join(f"{each:.0f}" for *_, each in times)
        print(f"{case}: binspec {their_time:.1f} s, apobin {1000 * our_time:.0f} ms, {ratio:.0f}x (of {every})")
        flux, error = arrays_of(spectra)
        # A model that plainly cannot win is not fitted.
        for name, (_, _, model) in ((name, fit) for name, fit in fits.items() if name in our_fits):
            chi2 = np.sum(((flux - np.reshape(model, flux.shape)) / error) ** 2)
            change = our_fits[name].chi2 / chi2 - 1
            print(
                f"    chi2 of {name}: binspec {chi2:.0f}, apobin {our_fits[name].chi2:.0f} ({change:+.3%})", flush=True
            )


if __name__ == "__main__":
    main()
