"""What is in the inputs and what would be used: everything that is settled before the long work."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bstats import html
from bstats.compute.parallel import Threads, threads
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast, Inputs, grouped, hours, scan
from bstats.forecasts.catalogue.declared import declare_asked
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.choice import keep_leads, require_limited_area, select
from bstats.forecasts.selection.onto import target_of
from bstats.forecasts.selection.screening import fingerprints
from bstats.forecasts.selection.times import keep_times
from bstats.forecasts.selection.unused import name_unused
from bstats.forecasts.settings import Choice
from bstats.formats import archives, handles
from bstats.formats.wind import stated_axes
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.regrid import spacing_near
from bstats.messages import log, quietly
from bstats.parsing import words
from bstats.sampling import samples
from bstats.settings import takes
from bstats.variables import WIND, own_variables

FINEST_ONTO = 1.25  # the forecasts' grid length over that of --onto, above which users are warned
UNEVEN_SPACING = 1.5  # largest over smallest true grid length, above which users are warned


def select_chosen(catalogue: Catalogue, choice: Choice) -> Selection:
    onto = target_of(choice.onto, choice.region)
    keep_leads(catalogue, choice.leads)
    keep_times(catalogue, choice.dates, choice.hours)
    declare_asked(catalogue.forecasts, words(choice.variables or ()))
    selection = select(catalogue, choice.variables, choice.region, choice.level_type, choice.levels, onto)
    require_limited_area(catalogue, selection.grid)
    name_unused(catalogue, selection, by_default=choice.variables is None)
    return selection


@dataclass(frozen=True)
class Survey:
    catalogue: Catalogue
    selection: Selection
    series: list[samples.Series]
    fingerprints: dict[Forecast, str]
    periods: dict[str, list[samples.Series]] = field(default_factory=dict)  # the series, by hour or season

    @property
    def declared(self) -> tuple[int, int, int, int] | None:
        """The model's own extension zone and truncation, which only FA files state."""
        return next(iter(self.catalogue.forecasts[0].fields.values())).kind.declared

    def in_full(self, choice: Choice) -> Selection:
        """The same area with the default variables on all levels, if the forecasts can give those.

        What is true of the forecasts, such as their boundary zone, must not depend on what was asked for.
        """
        if choice.variables is None and choice.levels is None:
            return self.selection
        usual = choice.changed(variables=None, levels=None, level_type=self.selection.levels.kind)
        try:
            with quietly():
                selection = select_chosen(Catalogue(samples.used(self.series)), usual)
                selection.read(self.series[0].terms[0][0], selection.units[0])
        except InputError:
            return self.selection
        return selection if selection.grid == self.selection.grid else self.selection

    def provenance(self, options: dict[str, Any], warnings: list[str]) -> Provenance:
        forecasts = samples.used(self.series)
        needed = set(map(archives.outer, {path for forecast in forecasts for path in forecast.paths}))
        inputs = [_identity(path) for path in self.catalogue.files if path.absolute() in needed]
        options = options | {"wind": axes} if (axes := stated_axes()) else options
        options = options | {"time_lagged": True} if forecasts[0].lagged else options
        listed = [
            {
                "time": f.when,
                "valid": str(f.valid or ""),
                "member": str(f.member),
                "fingerprint": self.fingerprints[f],
            }
            for f in forecasts
        ]
        synthetic = any(forecast.synthetic for forecast in forecasts)
        return Provenance(options, inputs, listed, input_warnings=list(warnings), synthetic=synthetic)

    def lines(self) -> list[str]:
        selection = self.selection
        stored = {name: selection.stored_name(name) for name in selection.variables}
        names = [name if name == other else f"{name} (from {other})" for name, other in stored.items()]
        count = sum(series.size * series.independence for series in self.series)
        lines = [
            f"variables: {', '.join(names)}",
            f"levels:    {selection.levels}",
            f"grid:      {selection.grid}",
        ]
        if WIND[0] in selection.variables:
            earth = selection.earth_relative(self.catalogue.forecasts[0])
            lines.append(f"wind:      {'east and north' if earth else 'along the grid axes'}")
        return [
            *lines,
            f"samples:   {count:.4g} independent, from {len(samples.used(self.series))} forecasts",
        ]


def _identity(path: Path) -> dict[str, Any]:
    parts = [part.stat() for part in (path.rglob("*") if path.is_dir() else [path])]
    changed = datetime.fromtimestamp(max(part.st_mtime for part in parts), UTC).isoformat()
    return {"path": str(path.absolute()), "bytes": sum(part.st_size for part in parts), "modified": changed}


def _warn_of_coarse_source(selection: Selection) -> None:
    """Warn if the forecasts are interpolated to a grid that is finer than their own."""
    source, wanted = selection.cut.parent, selection.grid
    if isinstance(selection.cut, Cut):
        return
    own, new = spacing_near(source, wanted), max(wanted.spacing)
    if own > FINEST_ONTO * new:
        log.warning(
            "The forecasts' grid length is %.3g km, so they lack the waves from %.3g to %.3g km that --onto "
            "asks for. Sigma_b of vorticity and divergence will be far too small, and length-scales too "
            "long. Estimate B on their own grid and move it with convert --onto, which continues the "
            "spectra.",
            *(own / 1e3, 2 * new / 1e3, 2 * own / 1e3),
        )


def survey(
    catalogue: Catalogue, choice: Choice, differences: str, pool: Threads, by: str | None = None
) -> Survey:
    selection = select_chosen(catalogue, choice)
    _warn_of_coarse_source(selection)
    grid = selection.grid
    if min(grid.shape) < 4:
        raise InputError(
            f"{catalogue.origin}: {grid.nx}x{grid.ny} points are too few for "
            "a spectrum. Give an area of at least 4x4."
        )
    if (spread := grid.metric.hx.max() / grid.metric.hx.min()) > UNEVEN_SPACING:
        log.warning(
            "The true grid length varies by a factor of %.1f over the domain. B is homogeneous on the grid, "
            "and its length-scales use the mean grid length; a smaller --region makes them more exact.",
            spread,
        )
    marks = fingerprints(catalogue, selection, pool)
    if by is None:
        return Survey(
            catalogue, selection, samples.plan(catalogue.forecasts, differences, choice.time_lagged), marks
        )
    periods = samples.plan_by(by, catalogue.forecasts, differences, choice.time_lagged)
    return Survey(catalogue, selection, [one for own in periods.values() for one in own], marks, periods)


def _as_facts(lines: list[str]) -> str:
    return html.facts([(name, fact.strip()) for name, _, fact in (line.partition(":") for line in lines)])


@dataclass(frozen=True)
class Inspection:
    """What ``inspect`` found, which prints as a report.

    ``problem`` says why ``estimate`` would refuse these inputs, if it would.
    """

    found: list[str]
    used: list[str]
    problem: str | None

    def _repr_html_(self) -> str:
        found = html.card("Found", _as_facts(self.found))
        if self.problem:
            return found + html.card("Cannot be used as it is", html.element("p", self.problem))
        return found + html.card("Would use", _as_facts(self.used))

    def __repr__(self) -> str:
        outcome = (
            ("Cannot be used as it is:", self.problem.splitlines())
            if self.problem
            else ("Would use:", self.used)
        )
        sections = [("Found:", self.found), outcome]
        return "\n".join(
            line for title, lines in sections for line in [title, *(f"  {text}" for text in lines)]
        )


@takes(Choice)
@handles.closing_files()
@own_variables()
def inspect(inputs: Inputs, *, differences: str = "members", **options: Any) -> Inspection:
    """What the inputs hold, and what :func:`estimate` would use with the same options."""
    choice = Choice.of(options)
    catalogue = scan(inputs, choice.skip_bad)
    found = _inventory(catalogue)
    try:
        with threads() as pool:
            plan = survey(catalogue, choice, differences, pool)
    except InputError as error:
        if catalogue.faulty:
            raise
        return Inspection(found, [], str(error))
    return Inspection(found, plan.lines(), None)


def _inventory(catalogue: Catalogue) -> list[str]:
    forecasts = catalogue.forecasts
    times = grouped(forecasts, lambda f: f.when)
    kinds = {id(item.kind): item.kind for forecast in forecasts for item in forecast.fields.values()}.values()
    lines = [f"files:     {len(catalogue.files)}" + (" (synthetic data)" if forecasts[0].synthetic else "")]
    lines.append(f"times:     {listing(times, 4)}")
    if leads := sorted({hours(f.lead) for f in forecasts if f.lead is not None}):
        lines.append(f"leads:     {listing(leads, 12)} h")
    lines.append(
        f"members:   {' or '.join(map(str, sorted({len(group) for group in times.values()})))} at each time"
    )
    for grid in sorted({kind.grid for kind in kinds}, key=str):
        lines.append(f"grid:      {grid}")
        if isinstance(grid, Grid) and not grid.projection.angular:
            factor = grid.dx / grid.metric.hx
            lines[-1] += f"; map factor {factor.min():.4f} to {factor.max():.4f}"
    for level_type, group in sorted(grouped(kinds, lambda kind: kind.level_type).items()):
        counts = {
            name: len({k.level for k in same}) for name, same in grouped(group, lambda k: k.name).items()
        }
        names = [
            name if level_type == "surface" else f"{name} ({count})" for name, count in sorted(counts.items())
        ]
        lines.append(f"{level_type + ':':<10} {listing(names, 24)}")
    return lines
