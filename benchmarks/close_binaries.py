"""Twins, rotating pairs, blended pairs and triples, with the false alarms that go with them.

python benchmarks/close_binaries.py MODEL [--maker MODEL] [--count 300] [--singles 2000] [--seed 1]
"""

import argparse
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from trials import Trials, covered, share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--maker", type=Path, help="the model that makes the stars; by default the same")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--singles", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--save", type=Path, help="a folder for every star's record")
    options = parser.parse_args()

    def run(kind, count=options.count):
        save = options.save and options.save / f"{kind}.json"
        return Trials.run(
            options.maker or options.model, options.model, kind, count, options.seed, None, options.jobs, save
        )

    twins = run("twins", options.count * 4 // 3)
    twins = twins[(twins["true_q"] < 0.99) & (twins["n_visits"] > 2)]
    print(f"twins of q 0.93 to 0.99 called sb2: {share(twins.called('sb2'))}")
    judged = twins[np.isfinite(twins["restart_gain"])]
    print(f"  heavier star first: {share(judged['in_order'])}; best restart gains {judged['restart_gain'].max():.1f}")

    locked = run("locked", options.count // 2)
    pairs = locked[locked.called("sb2")]
    spins = np.column_stack([pairs["vsini1"], pairs["vsini2"]]) / pairs["true_spins"]
    errors = np.median(np.nan_to_num(np.abs(spins - 1), nan=1.0), axis=0)
    q_spec, q_dyn = (np.nanmedian(np.abs(pairs[name] - pairs["true_q"])) for name in ("q_spec", "q_dyn"))
    print(f"pairs rotating at 30 to 100 km/s called sb2: {share(locked.called('sb2'))}")
    print(f"  median errors: v sin i {errors[0]:.1%} and {errors[1]:.1%}, q_spec {q_spec:.3f}, q_dyn {q_dyn:.3f}")

    blended = run("blended")
    print(f"pairs whose offset changes within 5 to 15 km/s found: {share(blended.double_lined())}")
    print(f"  by the paper's test: {share(blended.double_lined('paper_class'))}")
    triples = run("triple")
    triples = triples[triples["true_seen"] == 3]
    print(f"visible triples called sb3: {share(triples.called('sb3'))}")
    print(f"  with two visits or more: {share(triples[triples['n_visits'] > 1].called('sb3'))}")
    steady = run("steady_second")
    print(f"steady second stars called sb2_hidden_third: {share(steady.called('sb2_hidden_third'))}")
    print(f"  with two visits or more: {share(steady[steady['n_visits'] > 1].called('sb2_hidden_third'))}")
    binaries = twins + locked + blended
    print(f"pairs called triple: {share(binaries.called('sb2_hidden_third', 'sb3'))}")
    for name, trials in (("twins", twins), ("rotating pairs", locked), ("both", twins + locked)):
        print(f"68% intervals of {name}: q_dyn {covered(trials, 'q_dyn', 'q')}, gamma {covered(trials, 'gamma')}")
    print(f"singles called multiple: {share(run('single', options.singles * 3 // 4).multiple())}")
    print(f"single rotators called multiple: {share(run('hot_rotator', options.singles // 4).multiple())}")


if __name__ == "__main__":
    main()
