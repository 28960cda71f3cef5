"""What all figures share. Figures are made without pyplot, so no display is needed."""

from pathlib import Path

from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#888888"
STAR_COLOURS = (BLUE, ORANGE, GREEN)
CLASS_COLOURS = {
    "single": GREY,
    "sb1": ORANGE,
    "sb2": BLUE,
    "sb2_hidden_third": GREEN,
    "sb3": RED,
    "unclassified": PURPLE,
}


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle("".join(c for c in title if c.isprintable() or c == "\n"), parse_math=False)
    return figure


def save(figure: Figure, stem: Path, suffix: str = "") -> Path:
    path = stem.with_name(f"{stem.name}{suffix}.png")
    figure.savefig(path, dpi=110)
    return path
