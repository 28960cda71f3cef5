"""From a run's catalog to its population."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..workflows.folders import output_folder
from ..workflows.setup.settings import Settings
from .options import Demo, Jobs, Json, OneRun, PlotFormat
from .output import print_json, print_table, say

_MEANINGS = {
    "multiple_fraction": "share of the sample with a companion of q above {q_min:g}",
    "q_slope": "power of q in its distribution",
    "twin_excess": "extra share above q = 0.95, of companions above 0.3",
    "close_fraction": "share with a companion of q above 0.2 and P under 1000 d",
    "feh_slope": "d ln(close fraction) / d[Fe/H]",
    "wide_feh_slope": "the same, for longer periods",
}


def population(
    settings: Settings,
    run_name: OneRun = None,
    q_min: Annotated[float, typer.Option(help="The least mass ratio that multiple_fraction counts.")] = 0.7,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(help="Write figures and tables to this folder.", metavar="DIR")] = None,
    log_period: Annotated[float, typer.Option(help="The assumed mean of log10(P / d).")] = 5.0,
    log_period_spread: Annotated[float, typer.Option(help="Its standard deviation.")] = 2.3,
    injections: Annotated[
        int | None, typer.Option(min=200, help="Companions to add; by default 4000, or more in a large run.")
    ] = None,
    jobs: Jobs = None,
    plot_format: PlotFormat = "png",
    demo: Demo = False,
) -> None:
    """Infer how common companions are, allowing for those that were missed.

    It adds simulated companions to a run's own stars, and fits them. By default it takes the latest run.
    """
    from ..models.population.likelihood import Periods
    from ..workflows.population.measuring import measure_population
    from ..workflows.setup.database import for_reading

    folder, periods = out and output_folder(out), Periods(log_period, log_period_spread)
    result = measure_population(for_reading(settings, demo), run_name, q_min, periods, injections, jobs)
    (print_json if as_json else _print_population)(result.to_dict())
    if folder:
        result.write(folder, plot_format)


def _print_population(values: dict[str, Any]) -> None:
    from ..reports.names import stars_in_words

    stars = stars_in_words(values["stars"], values["simulated_stars"])
    say(f"The run {values['run']}: {stars}, and {values['injections']:,} injections.")
    say(f"Found above q = {values['q_min']:g}: {values['raw_count']:,}, a share of {values['raw_fraction']:.3f}.\n")

    def interval(name: str) -> str:
        return f"{values[name]:.3f} -{values[f'{name}_minus']:.3f} +{values[f'{name}_plus']:.3f}"

    rows = [
        (
            name,
            interval(name),
            interval(f"volume_limited_{name.removeprefix('multiple_')}"),
            meaning.format(**values) + (" (set by the prior)" if name in values["set_by_prior"] else ""),
        )
        for name, meaning in _MEANINGS.items()
    ]
    print_table(("", "median and 68%", "volume_limited", ""), rows)
    say("\nAssumed:\n" + "\n".join(f"- {text}" for text in values["assumptions"]))
