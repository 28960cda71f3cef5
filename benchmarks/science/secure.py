"""How often a class is wrong and `secure`, or right and `secure`, for dwarfs that the second model makes."""

from itertools import pairwise

import numpy as np

from .figures import HIGH, LOW, share

BANDS = ((50, 100), (100, 200), (200, 500))
IMPOSTORS = {
    "metal_poor": "One star of [Fe/H] -2 to -1",
    "spotted": "One star with spots on 10 to 50% of it",
    "wrong_star": "One star, with one visit of another",
    "neighbour": "One star, with 3 to 20% of a giant's light in one visit",
}
PAIRS = {
    "twins": ("Twins that move by 40 km/s", None),
    "offset": ("Pairs of q 0.6 to 0.8, 15 km/s apart", (100, 400)),
    "blended": ("Pairs whose offset changes within 5 to 15 km/s", None),
    "no_offset": ("Pairs of q 0.6 to 0.8 with no offset", (100, 400)),
}
MOVING = {
    "faint_sb1": "Stars that move by 5 to 25 km/s, in visits of S/N 15 to 29",
    "small_sb1": "Stars that scatter by 0.7 km/s, in visits of S/N 100",
}


def impostors(bench):
    for kind, text in IMPOSTORS.items():
        stars = bench.dwarfs(kind, 150)
        yield share(f"{text}: called multiple", stars.multiple(), LOW)
        yield share(f"{text}: multiple and `secure`", stars.multiple() & stars.secure, LOW)
    yield share("Quadruples: `secure` with fewer stars", bench.dwarfs("quadruple", 100).secure, LOW)


def ordinary(bench):
    singles = bench.dwarfs("single", 400)
    yield share("Single stars: right and `secure`", singles.called("single") & singles.secure, HIGH)
    for kind, (text, snr) in PAIRS.items():
        pairs = bench.dwarfs(kind, 200, snr)
        right = pairs.called("sb2")
        yield share(f"{text}: right", right, HIGH)
        yield share(f"{text}: right and `secure`", right & pairs.secure, HIGH)
        yield share(f"{text}: wrong and `secure`", ~right & pairs.secure, LOW)
        yield share(f"{text}: right by the paper's test", pairs.called("sb2", by="paper_class"), None)


def wavy(bench):
    pairs, text = bench.dwarfs("wavy", 100), "Close F pairs, with waves of 1% in three visits"
    yield share(f"{text}: `sb2`", pairs.called("sb2"), HIGH)
    for column, truth in (("teff", "teff"), ("q_dyn", "q"), ("gamma", "gamma")):
        yield share(f"{text}: `{column}` beyond 3 sigma", pairs.pulls(column, truth) > 3, LOW)


def false_alarms(bench):
    """With no parallaxes, and with harsher flaws in half of the stars."""
    bands = [bench.dwarfs("any_feh+", 400, band, parallax=False) for band in BANDS]
    for (low, high), stars in zip(BANDS, bands, strict=True):
        yield share(f"Singles of S/N {low} to {high}: called multiple", stars.multiple(), LOW)
        yield share(
            f"Singles of S/N {low} to {high}: multiple by the paper's test", stars.multiple("paper_class"), None
        )
    singles = sum(bands[1:], bands[0])
    for low, high in pairwise(np.linspace(-0.8, 0.3, 4)):
        stars = singles[(singles["true_feh"] >= low) & (singles["true_feh"] < high)]
        yield share(f"Singles of [Fe/H] {low:.2f} to {high:.2f}: called multiple", stars.multiple(), LOW)
    yield share("All those singles: multiple and `secure`", singles.multiple() & singles.secure, LOW)
    yield share("All those singles: `unclassified`", singles.called("unclassified"), LOW)


def motion(bench):
    for kind, text in MOVING.items():
        yield share(f"{text}: `sb1`", bench.dwarfs(kind, 150).called("sb1"), HIGH)
    yield share("Steady stars, with visit offsets of 0.1 km/s: `sb1`", bench.dwarfs("steady", 300).called("sb1"), LOW)


def figures(bench):
    for part in (impostors, ordinary, wavy, false_alarms, motion):
        yield from part(bench)
