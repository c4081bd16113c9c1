"""``sigmab``: maps of the ensemble's standard deviation."""

import json
import tempfile
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import xarray as xr

from bstats.compute.parallel import Threads, threads
from bstats.compute.scheduling import Scheduler, Workers, chunks, workers_for
from bstats.errors import InputError, listing, require_choice
from bstats.estimation import samples
from bstats.estimation.survey import Choice, Survey
from bstats.forecasts.catalogue import Forecast, Inputs, as_list, grouped, scan
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import require_same_geometry
from bstats.formats import handles
from bstats.formats.grib.format import Grib
from bstats.maps.compute import MapMaker, Maps
from bstats.maps.errgrib import write_errgrib
from bstats.maps.local import FEWEST_MEMBERS
from bstats.maps.sums import PowerSums
from bstats.maps.unbalanced import Unbalancer
from bstats.messages import collected_warnings, log, progress
from bstats.parsing import Numbers, Words
from bstats.paths import PathLike, check_outputs
from bstats.store.b import B, as_b
from bstats.store.mapfile import MapWriter, map_writer


@handles.closing_files()
def sigmab(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    b: B | PathLike | None = None,
    filter: str = "optimal",
    length_scales: bool = True,
    variables: Words | None = None,
    region: Numbers | None = None,
    level_type: str | None = None,
    levels: Numbers | None = None,
    leads: Numbers | None = None,
    onto: Inputs | B | None = None,
    skip_bad: bool = False,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> xr.DataTree | None:
    """Maps for each valid time. The options are those of ``bstats sigmab``.

    They are written to ``output`` as they are made; without it they are returned, in memory.
    """
    require_choice("--filter", filter, ("optimal", "none"))
    check_outputs([output], [*(inputs := as_list(inputs)), b, onto])
    b = None if b is None else as_b(b)
    choice = Choice(variables, region, level_type, levels, leads, onto)
    if b is not None and onto is None:
        made = b.provenance.options
        choice = replace(
            choice,
            region=region or made.get("region"),
            levels=levels or made.get("levels"),
            level_type=b.levels.kind,
        )
    grib = output is not None and (Grib.is_named_by(output) or Path(output).name.startswith("errgrib"))
    with (
        threads(workers) as pool,
        workers_for(scheduler, pool) as team,
        tempfile.TemporaryDirectory() as scratch,
    ):
        with collected_warnings() as warnings:
            catalogue = scan(inputs, skip_bad)
            check_outputs([output], catalogue.files)
            selection = choice.select(catalogue)
            prints = samples.fingerprints(catalogue, selection, pool)
            ensembles = _one_for_each_time(samples.ensembles(catalogue.forecasts))
        unbalancer = None
        if b is not None:
            require_same_geometry(b, selection.grid, selection.levels, str(ensembles[0][0]))
            if not (shared := tuple(name for name in b.variables if name in selection.variables)):
                raise InputError(
                    f"{b.name}: has {listing(b.variables)}, and the members have none of them. Give their "
                    "own B."
                )
            unbalancer = Unbalancer(b.restricted(shared))
        maker = MapMaker(selection, filter == "optimal", length_scales and not grib)
        options = {"differences": "members", "filter": filter, "b": b and b.name}
        provenance = Survey(catalogue, selection, list(map(samples.centred, ensembles)), prints).provenance(
            options, warnings
        )
        attrs = {
            key: json.dumps(value, ensure_ascii=False)
            for key, value in asdict(provenance).items()
            if key != "samples"
        }
        groups = ["filter_width"] * maker.filtered + [
            "length_scale",
            "anisotropy",
            "orientation",
        ] * maker.scales
        path = Path(scratch, "maps.nc") if output is None or grib else output
        times, counts = [members[0].valid for members in ensembles], list(map(len, ensembles))
        with map_writer(path, selection.grid, selection.levels, times, counts, groups, attrs) as writer:
            _fill(writer, maker, ensembles, unbalancer, team, pool)
        if output is None:
            with handles.LOCK, xr.open_datatree(path) as tree:
                return tree.load()
        if grib:
            write_errgrib(
                Path(path), output, selection.grid, selection.levels, [members[0] for members in ensembles]
            )
    log.info("Wrote %s", output)
    return None


def _one_for_each_time(ensembles: list[list[Forecast]]) -> list[list[Forecast]]:
    times = grouped(ensembles, lambda members: members[0].valid).values()
    if longer := [members[0].when for same in times for members in same[1:]]:
        log.warning("A shorter lead is valid at the same time, so these are not used: %s.", listing(longer))
    chosen = [same[0] for same in times]
    if few := [members[0].when for members in chosen if len(members) < FEWEST_MEMBERS]:
        log.warning(
            "Fewer than %d members at %s: maps are mostly noise there, humidity is filtered as if it were "
            "Gaussian, and there are no length-scales.",
            FEWEST_MEMBERS,
            listing(few),
        )
    return chosen


def _level(
    maker: MapMaker, task: tuple[int, list[Forecast], Unit], pool: Threads
) -> tuple[int, int, dict[str, Maps]]:
    time, members, unit = task
    return time, unit[1], maker.level(members, unit)


def _column(
    shared: tuple[MapMaker, Unbalancer], members: list[Forecast], pool: Threads
) -> dict[str, PowerSums]:
    return shared[0].unbalanced(members, shared[1], pool)


def _fill(
    writer: MapWriter,
    maker: MapMaker,
    ensembles: list[list[Forecast]],
    unbalancer: Unbalancer | None,
    team: Workers,
    pool: Threads,
) -> None:
    selection = maker.selection
    tasks = (
        (time, [selection.narrowed(member, unit) for member in members], unit)
        for time, members in enumerate(ensembles)
        for unit in selection.units
    )
    with progress("Making maps", len(ensembles) * len(selection.units)) as advance:
        for time, level, fields in team.each(_level, maker, tasks, small=True):
            for name, maps in fields.items():
                writer.put(name, time, level, maps)
            advance(1)
    if unbalancer is None:
        return

    def put(time: int, name: str, sums: PowerSums, level: int) -> None:
        writer.put(name, time, level, maker.finished(sums.level(level)))

    with progress("Unbalanced variables", len(ensembles)) as advance:
        for time, members in enumerate(ensembles):
            parts = team.each(
                _column,
                (maker, unbalancer),
                ([members[0], *part] for part in chunks(members[1:], team.count)),
            )
            total = next(parts)
            for part in parts:
                for name, sums in part.items():
                    total[name].merge(sums)
            while total:
                name, sums = total.popitem()
                pool.map(partial(put, time, name, sums), range(len(sums.powers[0])))
            advance(1)
