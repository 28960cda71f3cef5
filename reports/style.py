"""What all figures share. Figures are made without pyplot, so no display is needed."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from textwrap import fill
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#888888"
# A star has one colour in every figure, and no model has a star's.
STAR_COLOURS, MODEL, RIVAL = (BLUE, ORANGE, GREEN), RED, PURPLE
CLASS_COLOURS = {
    "single": GREY,
    "sb1": ORANGE,
    "sb2": BLUE,
    "sb2_hidden_third": GREEN,
    "sb3": RED,
    "unclassified": PURPLE,
}


class _Shown(Figure):
    """A notebook shows it even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def new_figure(
    width: float, height: float, title: str = "", layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    figure = _Shown(figsize=(width, height), layout=layout)
    if title:
        lines = ("".join(char if char.isprintable() else " " for char in line) for line in title.split("\n"))
        figure.suptitle("\n".join(fill(line, int(10 * width)) for line in lines), parse_math=False)
    return figure


def legend_above(axes: Axes, columns: int = 3, **options: Any) -> None:
    """Where it covers no data."""
    axes.legend(ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, **options)


def save(figure: Figure, stem: Path, suffix: str = "", layout: str = "png") -> Path:
    path = stem.with_name(f"{stem.name}{suffix}.{layout}")
    figure.savefig(path, dpi=110)
    return path


def save_all(figures: Mapping[str, Callable[[], Figure]], stem: Path, layout: str = "png") -> list[Path]:
    return [save(draw(), stem, f"-{name}", layout) for name, draw in figures.items()]
