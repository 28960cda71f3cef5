"""The Joker's side of few_epochs.py: cases on stdin, and each one's periods and CPU time on stdout.

It inherits the limit of one thread. Its prior samples are made once, and are not counted in its time.
"""

import json
import sys
import time

import astropy.units as u
import numpy as np
import thejoker
from astropy.time import Time

SAMPLES = 2**20


def main():
    asked, rng, speed = json.load(sys.stdin), np.random.default_rng(0), u.km / u.s
    shortest, longest = asked["periods"] * u.day
    prior = thejoker.JokerPrior.default(shortest, longest, sigma_K0=asked["k"] * speed, sigma_v=asked["gamma"] * speed)
    library, joker, answers = prior.sample(size=SAMPLES, rng=rng), thejoker.TheJoker(prior, rng=rng), []
    for case in asked["cases"]:
        errors = np.full(len(case["time"]), case["error"]) * speed
        data = thejoker.RVData(Time(case["time"], format="mjd", scale="tcb"), case["velocity"] * speed, errors)
        started = time.process_time()
        samples = joker.rejection_sample(data, library, max_posterior_samples=256, in_memory=True)
        answers.append((samples["P"].to_value(u.day).tolist(), time.process_time() - started))
    print(json.dumps(answers))


if __name__ == "__main__":
    main()
