"""``sigmab``: maps of the ensemble's standard deviation."""

import json
import tempfile
import threading
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import xarray as xr

from bstats.compute.engine import Scheduler, chunks, engine
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads, meanwhile
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError, listing, require_choice
from bstats.estimation.api import for_trial
from bstats.forecasts.catalogue import Forecast, Inputs, as_list, grouped, scan
from bstats.forecasts.catalogue.starts import join_starts
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.selection.screening import fingerprints
from bstats.forecasts.settings import Choice
from bstats.forecasts.state.matching import require_same_geometry
from bstats.formats import handles
from bstats.formats.grib.format import Grib
from bstats.leave_out.network import Network
from bstats.maps import scales
from bstats.maps.compute import MapMaker, Maps, moments_needed
from bstats.maps.errgrib import write_errgrib
from bstats.maps.local import FEWEST_MEMBERS
from bstats.maps.scaling import scaling_factor
from bstats.maps.strength import choose_trust, tried_times
from bstats.maps.trust import GROUP, Trust
from bstats.maps.unbalanced import CosineUnbalancer
from bstats.maps.unbalanced_plain import PeriodicUnbalancer
from bstats.maps.unbalanced_sums import Spread, Unbalancer, unbalanced_spread
from bstats.messages import collected_warnings, log, progress, quietly
from bstats.paths import PathLike, check_outputs, for_netcdf
from bstats.sampling import samples
from bstats.sampling.survey import Survey, select_chosen
from bstats.settings import takes
from bstats.store import netcdf
from bstats.store.b import B, as_b
from bstats.store.mapfile import MapWriter, map_writer
from bstats.variables import declarations, is_optional, is_surface, own_variables

# Points, above which fields are read as float32 where that is finer than their packing.
WORTH_SINGLE = 100_000


@takes(Choice)
@handles.closing_files()
@own_variables()
def sigmab(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    b: B | PathLike | None = None,
    plain: bool = False,
    filter: str | None = None,
    length_scales: bool = True,
    leave_out: bool = True,
    workers: int | None = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> xr.DataTree | None:
    """Maps for each valid time. The options are those of ``bstats sigmab``.

    They are written to ``output`` as they are made; without it they are returned, in memory. With ``plain``
    they are the members' spread as it is: not filtered, and with no strength chosen for an analysis.
    """
    require_choice("--filter", filter := filter or ("none" if plain else "optimal"), ("optimal", "none"))
    if plain and filter != "none":
        raise InputError("--plain gives the members' spread as it is. Leave out --filter, or --plain.")
    choice, inputs = Choice.of(options), as_list(inputs)
    check_outputs([output], [*inputs, b, *choice.files])
    b = None if b is None else as_b(b)
    if b is not None and choice.onto is None:
        choice = _as_for(b, choice)
    grib = output is not None and (Grib.is_named_by(output) or Path(output).name.startswith("errgrib"))
    with (
        engine(workers, scheduler) as tasks,
        tempfile.TemporaryDirectory() as scratch,
    ):
        with collected_warnings() as warnings:
            catalogue = scan(inputs, choice.skip_bad)
            check_outputs([output], catalogue.files)
            selection = select_chosen(catalogue, choice)
            prints = fingerprints(catalogue, selection, tasks.pool)
            join_starts(catalogue.forecasts, choice.time_lagged)
            ensembles = _one_for_each_time(samples.ensembles(catalogue.forecasts))
        unbalancer = None if b is None else _unbalancer(b, selection, ensembles[0][0])
        is_tried, is_filtered = leave_out and not (plain or grib), filter == "optimal"
        by_scale = is_tried and is_filtered and max(map(len, ensembles)) >= FEWEST_MEMBERS
        quick = replace(selection, compact=prod(selection.grid.shape) > WORTH_SINGLE)
        maker = MapMaker(quick, is_filtered, length_scales and not grib, by_scale)
        plan = Survey(catalogue, selection, list(map(samples.centred, ensembles)), prints)
        provenance = plan.provenance(
            {"differences": "members", "plain": plain, "filter": filter, "b": b and b.name}, warnings
        )
        path = Path(scratch, "maps.nc") if output is None or grib else output
        with _writer(path, maker, ensembles, provenance) as writer:
            trial = partial(_trust, ensembles if is_tried else [], maker, b, choice, tasks.pool)
            with meanwhile(trial) as tried:  # as much of it is work for one core
                _map_fields(writer, maker, ensembles, tasks)
                if trust := tried():
                    writer.put_group(GROUP, trust.as_dataset())
            del b, trial  # a large B's matrices are worth freeing
            if unbalancer is not None:
                _map_unbalanced(writer, maker, ensembles, unbalancer, tasks)
        if output is None:
            with handles.LOCK, xr.open_datatree(for_netcdf(path)) as tree:
                return tree.load()
        if grib:
            firsts = [members[0] for members in ensembles]
            write_errgrib(Path(path), output, selection.grid, selection.levels, firsts)
    log.info("Wrote %s", output)
    return None


def _as_for(b: B, choice: Choice) -> Choice:
    """The choice of inputs, completed with the area, levels and added variables that B was made from."""
    if b.setup.onto:
        choice = replace(choice, onto=b)
    region, levels = choice.region or b.setup.region, choice.levels or b.setup.levels
    variables = choice.variables or (b.variables if any(map(is_optional, b.variables)) else None)
    level_type = None if all(map(is_surface, b.variables)) else b.levels.kind
    return replace(choice, variables=variables, region=region, levels=levels, level_type=level_type)


def _unbalancer(b: B, selection: Selection, first: Forecast) -> Unbalancer:
    require_same_geometry(b, selection.grid, selection.levels, str(first))
    if not (shared := tuple(name for name in b.variables if name in selection.variables)):
        raise InputError(
            f"{b.name}: has {listing(b.variables)}, and the members have none of them. Give their own B."
        )
    return (PeriodicUnbalancer if b.setup.plain else CosineUnbalancer)(b.restricted(shared))


def _trust(
    ensembles: list[list[Forecast]], maker: MapMaker, b: B | None, choice: Choice, pool: Threads
) -> Trust | None:
    """How far to trust the maps, tried with ``b`` or else with a B of the members themselves."""
    selection = maker.selection
    if not (ensembles := [members for members in ensembles if len(members) >= FEWEST_MEMBERS]):
        return None
    variables = tuple(name for name in (b or selection).variables if name in selection.variables)
    rim = b.setup.rim if b else 0
    network = Network.of(Layout(variables, len(selection.levels)), selection.grid.shape, rim)
    try:
        with quietly():
            members = [member for members in tried_times(ensembles) for member in members]
            b = b.restricted(variables) if b else for_trial(selection, choice.keywords, members, network)
    except InputError as error:
        log.warning(
            "The maps cannot be tried on members left out, so an analysis trusts them fully. %s", error
        )
        return None
    return choose_trust(tried_times(ensembles), maker, network, b, pool)


def _writer(
    path: PathLike, maker: MapMaker, ensembles: list[list[Forecast]], provenance: Provenance
) -> AbstractContextManager[MapWriter]:
    attrs = {key: json.dumps(value, ensure_ascii=False) for key, value in asdict(provenance).items()}
    del attrs["samples"]
    attrs |= netcdf.declaring(declarations(maker.selection.variables))
    if maker.by_scale:
        attrs[scales.ATTRIBUTE] = json.dumps(scales.wavelengths_of(maker.selection.grid))
    times, counts = [members[0].valid for members in ensembles], list(map(len, ensembles))
    return map_writer(path, maker.selection.grid, maker.selection.levels, times, counts, maker.groups, attrs)


def _one_for_each_time(ensembles: list[list[Forecast]]) -> list[list[Forecast]]:
    times = grouped(ensembles, lambda members: members[0].valid).values()
    if longer := [members[0].when for same in times for members in same[1:]]:
        log.warning(
            "Not used, as a shorter lead is valid at the same time: %s. See --leads.", listing(longer)
        )
    chosen = [same[0] for same in times]
    if few := [members[0].when for members in chosen if len(members) < FEWEST_MEMBERS]:
        log.warning(
            "Fewer than %d members at %s: maps are mostly noise there, all errors are taken to be "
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


def _with_scaling_factor(maps: Maps) -> Maps:
    return maps | {"scaling_factor": scaling_factor(maps["sigma"])}


def _map_fields(writer: MapWriter, maker: MapMaker, ensembles: list[list[Forecast]], tasks: Engine) -> None:
    selection, counting = maker.selection, threading.Lock()
    for name in maker.names:
        writer.declare(name, maker.groups_of(name, max(map(len, ensembles))))
    levels = (
        (time, [selection.narrowed(member, unit) for member in members], unit)
        for time, members in enumerate(ensembles)
        for unit in selection.units
    )

    def put(result: tuple[int, int, dict[str, Maps]]) -> None:
        time, level, fields = result
        for name, maps in fields.items():
            writer.put(name, time, level, _with_scaling_factor(maps))
        with counting:
            advance(1)

    with progress("Making maps", len(ensembles) * len(selection.units)) as advance:
        tasks.each("map-level", partial(_level, maker), levels, put)


def _map_unbalanced(
    writer: MapWriter, maker: MapMaker, ensembles: list[list[Forecast]], unbalancer: Unbalancer, tasks: Engine
) -> None:
    def put(time: int, name: str, spread: Spread, level: int) -> None:
        count = len(ensembles[time])
        fourth = spread.fourths[level] / count if moments_needed(name) == 4 else None
        maps = maker.sigma(spread.squares[level].astype(float) / (count - 1), count, fourth)
        writer.put(name, time, level, _with_scaling_factor(maps))

    task = partial(unbalanced_spread, maker.selection, unbalancer)
    with progress("Unbalanced variables", len(ensembles)) as advance:
        for time, members in enumerate(ensembles):
            shares = ((members, share) for share in chunks(members, tasks.count))
            parts = tasks.map("map-unbalanced", task, shares, wide=True)
            total = next(parts)
            for part in parts:
                for name, spread in part.items():
                    total[name].merge(spread)
            for name in list(total):
                if not time:
                    writer.declare(name, ["filter_width"] * maker.filtered)
                levels = range(len(total[name].fourths))
                tasks.pool.map(partial(put, time, name, total.pop(name)), levels)
            advance(1)
