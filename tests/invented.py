"""Invented targets of given labels and velocities, and their results."""

import numpy as np

from apobin.models.layout.stars import Labels
from apobin.models.measurement.analysis import analyse
from apobin.models.simulation.observing import REALISTIC, observe
from apobin.models.simulation.systems import Truth

SUN = [5800, 4.44, -0.1, 0.05, 4]


def simulate(engine, labels, velocities, snr=170, flaws=REALISTIC, seed=3, times=None, **more):
    labels, velocities = labels if isinstance(labels, Labels) else Labels(labels), np.array(velocities, float)
    times = 57000 + 3.1 * np.arange(len(velocities)) if times is None else times
    truth = Truth("", labels, times, velocities, snr, **more)
    return observe("star", engine.holding(labels.primary).emulator, truth, np.random.default_rng(seed), flaws)


def classify(target, engine):
    return analyse(target, engine, fit_orbit=False).result
