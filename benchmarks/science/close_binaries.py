"""Twins, rotating pairs and triples. The published model makes and fits them, so these figures are optimistic."""

import numpy as np

from .figures import HIGH, LOW, covered, share, statistic


def figures(bench):
    def run(kind, count):
        return bench.dwarfs(kind, count, maker="published", fitter="published")

    twins, locked, triples = run("twins", 150), run("locked", 80), run("triple", 250)
    judged = twins[(twins["true_q"] < 0.99) & np.isfinite(twins["in_order"])]
    yield share("Twins of q 0.93 to 0.99: the heavier star comes first", judged["in_order"] == 1, HIGH)
    text = "Pairs that rotate at 30 to 100 km/s"
    yield share(f"{text}: `sb2`", locked.called("sb2"), HIGH)
    misses = np.abs(locked["vsini1"] / locked["true_spins"][:, 0] - 1)
    yield statistic(f"{text}: median relative error of `vsini1`", np.median, misses, LOW)
    yield statistic(f"{text}: median error of `q_dyn`", np.median, np.abs(locked["q_dyn"] - locked["true_q"]), LOW)
    pairs = twins + locked
    yield share("Twins and rotating pairs: called triple", pairs.called("sb2_hidden_third", "sb3"), LOW)
    yield covered("Twins and rotating pairs", pairs, "q_dyn", "q")
    yield covered("Twins and rotating pairs", pairs, "gamma")
    yield share("Triples of three visible stars: `sb3`", triples[triples["true_seen"] == 3].called("sb3"), HIGH)
    hidden = run("steady_second", 100).called("sb2_hidden_third")
    yield share("A steady star beside one that moves by 20 km/s: `sb2_hidden_third`", hidden, HIGH)
    yield share("Single fast rotators: called multiple", run("hot_rotator", 200).multiple(), LOW)
