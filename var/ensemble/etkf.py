"""``etkf``: analysis members about a variational analysis, by an ensemble transform."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bstats import ranges
from bstats.arrays import Array, ratio
from bstats.compute.engine import Scheduler, engine
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.estimation.api import estimate
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Catalogue, Inputs, as_list, scan
from bstats.forecasts.catalogue.declared import declare_asked
from bstats.forecasts.catalogue.picking import pick
from bstats.forecasts.selection import Unit
from bstats.forecasts.selection.choice import select, shared_with, variables_in
from bstats.forecasts.selection.onto import target_of
from bstats.forecasts.settings import Choice
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import require_same_geometry
from bstats.forecasts.state.writing import check_format, write_state
from bstats.formats import handles
from bstats.geometry.grid import Grid
from bstats.messages import few_warnings_of_each_kind, log, quietly
from bstats.parsing import Numbers, Words, numbers, words
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import Written, takes
from bstats.store.b import B
from bstats.variables import is_surface, own_variables
from var.covariance.classes import boundary_weight
from var.covariance.members import Members, keep_time
from var.covariance.settings import StaticSettings
from var.ensemble.draws import draws, member_path, numbers_of
from var.ensemble.inflation import Inflation, carried, carry
from var.ensemble.observed import seen_by
from var.ensemble.relaxation import extent, shares_for, variance_left
from var.ensemble.transform import Observed, Update, places_of, transform
from var.limits import keep_physical
from var.observations.load import Observations, as_sources, load
from var.observations.rows import column
from var.observations.stations import corrected
from var.options import TransformSettings

FEWEST_TO_CHOOSE = 3  # members, for --rtps auto
COLLAPSED = 0.5  # of the forecasts' spread; an analysis seldom halves the error


@dataclass(frozen=True)
class Rescaling:
    paths: list[Path]
    observations: int
    inflation: float  # of variance
    spread: float = 1.0  # after the transform and inflation, over that before: the mean of all fields' ratios
    rtps: dict[str, float] = field(default_factory=dict)  # of each variable, if it was chosen

    def __repr__(self) -> str:
        text = (
            f"{len(self.paths)} analysis members from {self.observations} observations; variance inflated "
            f"by {self.inflation:.3f}; spread {self.spread:.0%} of the forecasts'"
        )
        chosen = ", ".join(f"{name} {share:.2f}" for name, share in self.rtps.items())
        return f"{text}; relaxation chosen by trial analyses: {chosen}" if chosen else text


def _perturbations(members: Members, state: State, pool: Threads) -> Array:
    """The members' perturbations, (member, row, y, x)."""
    layout = members.layout
    result = np.empty(
        (len(members.forecasts), layout.size, *state.grid.shape), np.float32 if state.large else float
    )

    def one(unit: Unit) -> None:
        for name, values in members.deviations(unit).items():
            result[:, layout[name].start + unit[1]] = values

    pool.map(one, members.selection.units)
    return result


def _transform(
    perturbations: Array, centre: State, observed: Observed, update: Update, factor: float, tasks: Engine
) -> float:
    """X' becomes sqrt(factor) X' T, in place. Returns the mean, over the rows, of the spread that is left."""
    before = np.einsum("mryx,mryx->r", perturbations, perturbations, dtype=float)
    transform(perturbations, centre.grid, observed, update, tasks)
    perturbations *= factor**0.5
    after = np.einsum("mryx,mryx->r", perturbations, perturbations, dtype=float)
    return float(np.sqrt(ratio(after, before))[before > 0].mean())


def _load(every: Catalogue, analysis: Inputs, choice: Choice, pool: Threads) -> tuple[State, Members]:
    """The analysis and the members, by default in the usual variables that both have."""
    catalogue, centres = replace(every), scan(analysis)
    centres.forecasts = [pick(centres)]
    keep_time(catalogue, centres.forecasts[0], "ensemble", choice.time_lagged)
    declare_asked(centres.forecasts, words(choice.variables or ()))
    shared = choice.variables or sorted(variables_in(centres) & variables_in(catalogue))
    target = target_of(choice.onto, choice.region)
    selection = select(centres, shared or None, choice.region, onto=target and (target[0], None))
    centre = State.load(centres.forecasts[0], selection, pool)
    members = Members.like(catalogue, centre, centre.layout.variables, pool)
    own, area_given = members.selection, target or choice.region
    if own.onto is not None or (isinstance(own.cut.parent, Grid) and not (own.direct or area_given)):
        raise InputError(
            f"{members.forecasts[0]}: is not on the grid and levels of the analysis ({centre.grid}; "
            f"{centre.levels}). Give its own members, or the --region or --onto that B was made with."
        )
    return centre, members


def _b_to_try(given: B | None, members: Members, choice: Choice, scheduler: Scheduler) -> B:
    """The B of the trial analyses that choose the relaxation: the user's, or else the members' own."""
    if (count := len(members.forecasts)) < FEWEST_TO_CHOOSE:
        raise InputError(f"--rtps auto needs {FEWEST_TO_CHOOSE} members; got {count}. Give --rtps a number.")
    if given is not None:
        return given
    options = choice.changed(variables=members.layout.variables).keywords
    try:
        with quietly():
            return estimate(Catalogue(members.forecasts), scheduler=scheduler, **options)
    except InputError as error:
        raise InputError(
            f"--rtps auto needs a B: give --b, or --rtps a number. The members give none: {error}"
        ) from None


def _by_row(shares: dict[str, float], layout: Layout) -> Array:
    """(row, 1), as ``Update`` takes them."""
    result = np.zeros((layout.size, 1))
    for name, share in shares.items():
        result[layout[name]] = share
    return result


def _add_draws(
    perturbations: Array, centre: State, b: B, factor: float, seed: int | None, pool: Threads
) -> None:
    """Additive inflation: x'_k += factor (U ξ_k - their mean). By default each cycle has new noise."""
    if seed is None:
        seed = int(f"{centre.forecast.valid:%Y%m%d%H%M}") if centre.forecast.valid else 0
    rows = centre.layout.rows(name for name in b.variables if name in centre.layout)
    endless = draws(b, centre, StaticSettings(rednmc=factor), seed, pool)
    for own, draw in zip(perturbations, endless, strict=False):
        own[rows] += draw
    perturbations -= perturbations.mean(axis=0)


def _relax(
    perturbations: Array, centre: State, inputs: Inputs, zone: int, top: list[float], pool: Threads
) -> None:
    """Relax the perturbations to the host's: x' = w x' + (1 - w) x'_host.

    w is 0 at the edge, and above the lower pressure of ``top`` (hPa).
    """
    catalogue, layout = scan(inputs), centre.layout
    shared = tuple(shared_with(catalogue, layout.variables))
    host = Members.like(catalogue, centre, shared, pool)
    if len(host.forecasts) != len(perturbations):
        raise InputError(
            f"{host.forecasts[0]}: the host has {len(host.forecasts)} members, and the ensemble "
            f"{len(perturbations)}. Give one for each."
        )
    inner = boundary_weight(centre.grid.shape, zone) if zone else np.ones(())
    below = np.clip(np.log(centre.levels.pressure() / (100 * top[1])) / np.log(top[0] / top[1]), 0, 1)

    def one(unit: Unit) -> None:
        surface, level = is_surface(unit[0]), unit[1]
        if not surface and host.selection.unreached[level]:
            return
        own = inner if surface else inner * below[level]
        for name, values in host.deviations(unit).items():
            row = layout[name].start + level
            perturbations[:, row] = own * perturbations[:, row] + (1 - own) * values

    pool.map(one, host.selection.units)
    log.info("Relaxed to the host in %s.", listing(shared))


def _write(centre: State, perturbation: Array, path: Path, number: int, native: bool) -> None:
    member = centre.plus(centre.layout, perturbation)
    write_state(member, path, centre.layout.variables, "Analysis member", number, native)


def _stratosphere(given: Numbers) -> list[float]:
    top = numbers("--stratosphere", given)
    if len(top) != 2 or not top[0] > top[1] > 0:
        raise InputError(
            f"--stratosphere takes the hPa where relaxation begins and is full, such as 100,50; got {given}."
        )
    return top


@takes(TransformSettings)
@handles.closing_files()
@own_variables()
def etkf(
    inputs: Inputs,
    analysis: Inputs,
    obs: Observations,
    output: PathLike,
    *,
    inflation: Written | None = None,
    b: B | PathLike | None = None,
    additive: float = 0.0,
    seed: int | None = None,
    host: Inputs | None = None,
    boundary_zone: int = 8,
    stratosphere: Numbers = (100, 50),
    native: bool = False,
    localisation: float | None = None,
    rtps: float | str | None = None,
    variables: Words | None = None,
    region: Numbers | None = None,
    onto: Inputs | B | None = None,
    time_lagged: bool = False,
    workers: int | None = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> Rescaling:
    """Write an analysis member for each forecast member: the analysis plus sqrt(inflation) X' T.

    With ``localisation``, in km, each column has its own T. ``rtps`` relaxes the spread to the forecasts':
    a share from 0 to 1, or "auto", which is the default if the localisation is shorter than the domain.
    """
    ranges.check(
        localisation=localisation,
        rtps=rtps,
        additive=additive,
        seed=seed,
        boundary_zone=boundary_zone,
        stratosphere=stratosphere,
    )
    length = None if localisation is None else 1e3 * float(localisation)
    share = 0.0 if rtps is None or rtps == "auto" else float(rtps)
    every = TransformSettings.of(options)
    settings, top = every.observations, _stratosphere(stratosphere)
    may_choose = rtps == "auto" or (rtps is None and length is not None)
    if (additive and b is None) or (b is not None and not additive and not may_choose):
        raise InputError("Additive inflation needs both --b and --additive above 0.")
    folder, obs = output_folder(output), as_sources(obs)
    static = None if b is None else any_b(b, analysis)
    with engine(workers, scheduler) as tasks:
        pool = tasks.pool
        choice = Choice(variables, region, onto=onto, time_lagged=time_lagged)
        centre, members = _load(catalogue := scan(inputs), analysis, choice, pool)
        if static is not None:
            require_same_geometry(static, centre.grid, centre.levels, str(centre.forecast))
        table = corrected(load(obs, settings), settings, centre.forecast.valid)
        # The analysis, as it would stand in each member's own files.
        centres = [State(forecast, members.selection, centre.values) for forecast in members.forecasts]
        labels = numbers_of(members.forecasts)
        paths = [member_path(folder, state, n, native) for state, n in zip(centres, labels, strict=True)]
        check_format(centres[0], paths[0], native)
        read = [*as_list(inputs), *as_list(analysis), *as_list([] if host is None else host)]
        check_outputs([*paths, inflation], expand_quietly([*read, *obs, b, onto, *settings.files]))

        valid = str(centre.forecast.valid)
        before = Inflation() if inflation is None else carried(Path(inflation), valid)
        seen = seen_by(members, catalogue.forecasts, table, centre, settings, tasks)
        if not len(seen.table):
            log.warning("No observation can be used, so the perturbations are only moved to the analysis.")
        places = places_of(centre.grid, column(seen.table, "lon"), column(seen.table, "lat"))
        innovations, observed = seen.innovations, Observed(seen.scaled, places)
        after = before if inflation is None else before.updated(innovations, observed.deviations)

        perturbations = _perturbations(members, centre, pool)
        update, chosen = Update(length, share), {}
        if rtps == "auto" or (rtps is None and length is not None and length < extent(centre.grid)):
            tried = _b_to_try(static, members, choice, scheduler)
            # Inflation answers the innovations itself, and they must not count twice.
            wanted = variance_left(tried, perturbations, centre, seen, inflation is None, pool)
            chosen = shares_for(wanted, perturbations, centre, observed, length)
            update = Update(length, _by_row(chosen, centre.layout))
        spread = _transform(perturbations, centre, observed, update, after.factor, tasks)
        if spread < COLLAPSED and not chosen:
            log.warning(
                "The transform leaves %.0f%% of the spread, which is too little for an analysis's error. "
                "Few members need --localisation KM and --rtps auto.",
                100 * spread,
            )
        if static is not None and additive:
            _add_draws(perturbations, centre, static, additive, seed, pool)
        if host is not None:
            _relax(perturbations, centre, host, boundary_zone, top, pool)
    with few_warnings_of_each_kind():
        for perturbation in perturbations:
            keep_physical(centre, centre.layout, perturbation, every.limits.cap_saturation)
    for state, perturbation, path, number in zip(centres, perturbations, paths, labels, strict=True):
        _write(state, perturbation, path, number, native)
    if inflation is not None:
        carry(inflation, valid, before, after)
    return Rescaling(paths, innovations.size, after.factor, spread, chosen)
