"""What `train --from-run` does for a release that another model made.

python benchmarks/adaptation.py MODEL MAKER WORK [--stars 3000] [--test 400] [-- OPTIONS OF TRAIN]

A quarter of the release is binaries. The test stars are others. A single star's model error is its chi2 less that of
the fit by the model that made it.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from trials import Trials, share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "maker", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--stars", type=int, default=3000)
    parser.add_argument("--test", type=int, default=400)
    parser.add_argument("more", nargs="*", help="options for `apobin train`")
    options = parser.parse_intermixed_args()
    release, adapted = options.work / "release", options.work / "adapted"

    def apobin(*arguments, model=options.model):
        settings = ["--model", model, "--home", options.work / "home"]
        subprocess.run([sys.executable, "-P", "-m", "apobin.cli", *map(str, [*arguments, *settings])], check=True)

    for seed, (kind, quarters) in enumerate((("single", 3), ("binary", 1)), 1):
        if not (release / kind).exists():
            count = options.stars * quarters // 4
            apobin("simulate", release / kind, "--kind", kind, "--count", count, "--seed", seed, model=options.maker)
    if not adapted.exists():
        apobin("run", release, "--run", "release")
        apobin("train", "--from-run", "release", "--out", adapted, *options.more)
    floor = Trials.run(options.maker, options.maker, "single", options.test, 77)["reduced_chi2"].mean()
    for name, model in (("before", options.model), ("after", adapted)):
        singles, pairs = (Trials.run(options.maker, model, kind, options.test, 77) for kind in ("single", "binary"))
        print(f"{name}: model error in reduced chi2 {singles['reduced_chi2'].mean() - floor:.4f}, above {floor:.4f}")
        print(f"  singles called multiple: {share(singles.multiple())}")
        print(f"  visible pairs found: {share(pairs[np.equal(pairs['true_seen'], 2)].double_lined())}", flush=True)


if __name__ == "__main__":
    main()
