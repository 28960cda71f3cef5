"""Fits that need no services."""

import re
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..models.records.constraints import Constraints
from ..workflows.folders import output_folder
from ..workflows.setup.settings import Settings
from .options import (
    ArchiveUrl,
    Astrometry,
    Columns,
    Jobs,
    Json,
    Mirror,
    OtherVelocities,
    Parallaxes,
    Periods,
    Phase,
    Plot,
    PlotFormat,
    ReleaseName,
    Stars,
    TimeFormat,
    Unit,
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
    velocities: OtherVelocities = None,
    astrometry: Astrometry = None,
    time_format: TimeFormat = None,
    unit: Unit = None,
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
    prior: Annotated[
        list[str] | None, typer.Option(help="A Gaussian prior, as teff=5800,100.", metavar="LABEL=MEAN,WIDTH")
    ] = None,
    mask: Annotated[
        list[str] | None, typer.Option(help="Ignore these wavelengths, in angstroms.", metavar="LOW:HIGH")
    ] = None,
    skip_visits: Annotated[
        list[str] | None, typer.Option(help="Leave out these visits, counted from 1, as 2,5.", metavar="LIST")
    ] = None,
    columns: Columns = None,
    release: ReleaseName = None,
    archive_url: ArchiveUrl = None,
    mirror: Mirror = None,
    window: Window = None,
    phase: Phase = None,
) -> None:
    """Fit a few stars and print a line for each. Nothing is stored."""
    from ..workflows.finding.inputs import read_facts
    from ..workflows.finding.releases import Release
    from ..workflows.fitting.batch import Options, fit_paths

    options = Options(
        plot and output_folder(plot),
        plot_format,
        window_of(window),
        constraints=_constraints(force, fix or [], bound or [], prior or [], mask or [], skip_visits or []),
        phase=phase,
    )
    rows, failed = [], False
    tables = read_facts(parallaxes, periods, columns, velocities, time_format, unit, astrometry or ())
    source = Release.of(settings, release, archive_url, mirror)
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


def _constraints(
    force: str | None, fix: list[str], bound: list[str], prior: list[str], mask: list[str], skip_visits: list[str]
) -> Constraints:
    bounds = {name: limits("bound", text) for name, _, text in (item.partition("=") for item in bound)}
    fixed, priors = {}, {}
    for name, _, text in (item.partition("=") for item in fix):
        try:
            fixed[name] = float(text)
        except ValueError:
            raise UsageError(f"--fix takes LABEL=VALUE, as in teff=5800, not {name}={text}.") from None
    for name, _, text in (item.partition("=") for item in prior):
        try:
            mean, width = map(float, re.split(r"[,:\u00b1]|\+/?-", text))
            priors[name] = mean, width
        except ValueError:
            raise UsageError(f"--prior takes LABEL=MEAN,WIDTH, as in teff=5800,100, not {name}={text}.") from None
    try:
        skipped = [int(number) for text in skip_visits for number in text.split(",")]
    except ValueError:
        raise UsageError(f"--skip-visits takes numbers, as in 2,5, not {' '.join(skip_visits)}.") from None
    return Constraints.checked(force, fixed, bounds, priors, [limits("mask", text) for text in mask], skipped)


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
    orbit_text = found and (f"P = {found.values['period'].median:.5g} d" if found.period else found.status)
    if found and found.m1:
        orbit_text = f"{orbit_text}, m1 = {found.m1:.3f}, m2 = {found.m2:.3f}"
    if found and "gaia_disagrees" in found.flags:
        orbit_text = f"{orbit_text}, gaia_disagrees"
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
