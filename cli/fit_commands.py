"""Fits that need no services."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..models.records.constraints import Constraints
from ..workflows.folders import output_folder
from ..workflows.setup.settings import Settings
from .options import (
    ArchiveUrl,
    Columns,
    Jobs,
    Json,
    Mirror,
    Parallaxes,
    Periods,
    Plot,
    PlotFormat,
    ReleaseName,
    Stars,
    Window,
    limits,
    window_of,
)
from .output import print_json, print_table, rounded

if TYPE_CHECKING:
    from ..models.records.results import Result


_HEADINGS = "apogee_id class secure type p_multiple teff logg feh q q_dyn gamma delta_chi2 visits orbit flags"


def fit(
    settings: Settings,
    paths: Stars,
    as_json: Json = False,
    jobs: Jobs = None,
    plot: Plot = None,
    plot_format: PlotFormat = "png",
    parallaxes: Parallaxes = None,
    periods: Periods = None,
    force: Annotated[
        Literal["single", "sb1", "sb2", "sb2_hidden_third", "sb3"] | None,
        typer.Option(help="Report this class, whatever the evidence."),
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(help="Hold a parameter, as feh=-0.1; may be repeated.", metavar="LABEL=VALUE")
    ] = None,
    bound: Annotated[
        list[str] | None, typer.Option(help="Limit one, as teff=5000:6000.", metavar="LABEL=LOW:HIGH")
    ] = None,
    columns: Columns = None,
    release: ReleaseName = None,
    archive_url: ArchiveUrl = None,
    mirror: Mirror = None,
    window: Window = None,
) -> None:
    """Fit a few stars and print a line for each. Nothing is stored."""
    from ..workflows.finding.inputs import read_facts
    from ..workflows.finding.releases import Release
    from ..workflows.fitting.batch import Options, fit_paths

    options = Options(
        plot and output_folder(plot),
        plot_format,
        window_of(window),
        constraints=_constraints(force, fix or [], bound or []),
    )
    rows, failed = [], False
    tables, source = read_facts(parallaxes, periods, columns), Release.of(settings, release, archive_url, mirror)
    for result in fit_paths(settings, paths, jobs, options, tables, source):
        if result is None:
            failed = True
        elif as_json:
            print_json(result.to_dict())
        else:
            rows.append(_row(result))
    if rows:
        print_table(_HEADINGS.split(), rows)
    if failed:
        raise typer.Exit(1)


def _constraints(force: str | None, fix: list[str], bound: list[str]) -> Constraints | None:
    fixed, bounds = {}, {name: limits("bound", text) for name, _, text in (item.partition("=") for item in bound)}
    for name, _, text in (item.partition("=") for item in fix):
        try:
            fixed[name] = float(text)
        except ValueError:
            raise UsageError(f"--fix takes LABEL=VALUE, as in teff=5800, not {name}={text}.") from None
    return Constraints.checked(force, fixed, bounds)


def _row(result: "Result") -> list[object]:
    ratios = [rounded(q, 2) for q in (result.q_spec, result.q2, result.q3) if q]
    labels = [rounded(result.teff, 0), rounded(result.logg, 2), rounded(result.feh, 2), ratios]
    motion = [
        rounded(result.q_dyn, 2),
        rounded(result.gamma, 2),
        rounded(result.delta_chi2, 0),
        len(result.visits),
    ]
    found = result.orbit
    orbit_text = found and (f"P = {found.values['period'].median:.5g} d" if found.values else found.status)
    return [
        result.apogee_id,
        result.star_class,
        "yes" if result.secure else "no",
        result.star_type,
        rounded(result.p_multiple, 2),
        *labels,
        *motion,
        orbit_text,
        result.flags,
    ]
