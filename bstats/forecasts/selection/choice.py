"""Choosing the variables, levels and area of a catalogue, and checking that every forecast has them."""

from collections.abc import Iterable, Sequence

import numpy as np

from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast, hours
from bstats.forecasts.catalogue.forecast import by_time
from bstats.forecasts.selection.asked import asked_variables
from bstats.forecasts.selection.domain import Onto, Region, area_of, usual_grid, usual_levels
from bstats.forecasts.selection.labels import check_units, name_surface_pressure
from bstats.forecasts.selection.level_choice import choose_type, choose_values
from bstats.forecasts.selection.reading import Selection
from bstats.formats import products
from bstats.formats.fields import LEVEL_TYPES, SURFACE, Key, is_aloft
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.messages import log
from bstats.parsing import Numbers, Words, numbers
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import (
    DERIVATIVES,
    STATE,
    TABLE,
    WIND,
    is_optional,
    is_surface,
    original,
    state_name,
    substitutes,
)

UPPER_AIR = tuple(name for name in TABLE if state_name(name) in STATE and not is_surface(name))

Held = dict[str, set[float]]  # the levels that each field is on


def parse_region(given: Numbers | None) -> Region | None:
    if given is None:
        return None
    values = numbers("--region", given)
    if len(values) != 4 or not -90 <= values[2] < values[0] <= 90:
        raise InputError(
            f"--region is north,west,south,east in degrees, such as 70,-20,35,40; got '{given}'."
        )
    return values[0], values[1], values[2], values[3]


def keep_leads(catalogue: Catalogue, leads: Numbers | None) -> None:
    if leads is None:
        return
    wanted = numbers("--leads", leads)
    present = sorted({hours(f.lead) for f in catalogue.forecasts if f.lead is not None})
    if absent := [lead for lead in wanted if lead not in present]:
        raise InputError(
            f"{catalogue.origin}: no forecast has the lead {listing(absent)} h. "
            f"--leads can choose from: {listing(present, 30) or 'none; the files state no lead'}."
        )
    catalogue.forecasts = [f for f in catalogue.forecasts if f.lead is not None and hours(f.lead) in wanted]


def variables_in(
    catalogue: Catalogue,
    kinds: tuple[str, ...] = LEVEL_TYPES,
    induced: bool = False,
    optional: Iterable[str] = (),
) -> set[str]:
    """The default and ``optional`` variables that the forecasts can give on these types of level.

    With ``induced``, vorticity and divergence count as wind.
    """
    keys = {key for forecast in catalogue.forecasts for key in forecast.fields}
    names = {name for name, level_type, _ in keys if level_type in kinds or is_surface(name)} & TABLE.keys()
    made = set(map(state_name, names if induced else names - set(DERIVATIVES)))
    given = {state_name(name) for name in names if made >= set(TABLE[name].needs)} & made & set(STATE)
    given |= {name for name in optional if original(name) in names}
    return given if given >= set(WIND) else given - set(WIND)


def shared_with(
    catalogue: Catalogue, variables: Sequence[str], kinds: tuple[str, ...] = LEVEL_TYPES, induced: bool = True
) -> list[str]:
    """Those of the variables that the forecasts can give, in their order."""
    offered = variables_in(catalogue, kinds, induced, filter(is_optional, variables))
    return [name for name in variables if name in offered]


def select(
    catalogue: Catalogue,
    variables: Words | None = None,
    region: Numbers | None = None,
    level_type: str | None = None,
    levels: Numbers | None = None,
    onto: Onto | None = None,
) -> Selection:
    """Choose what to use, then refuse or drop the catalogue's forecasts that lack any of it.

    With ``onto``, fields are interpolated to that grid and those levels where theirs differ.
    """
    area, asked = parse_region(region), asked_variables(variables)
    name_surface_pressure(catalogue.forecasts)
    keys = {key for forecast in catalogue.forecasts for key in forecast.fields}
    optional = {name: original(name) for name in asked or () if is_optional(name)}
    upper_air = (*UPPER_AIR, *(name for name in optional.values() if not is_surface(name)))
    if asked and all(map(is_surface, asked)) and not any(k[0] in UPPER_AIR and is_aloft(k) for k in keys):
        return _of_the_surface(catalogue, asked, area, onto)
    kind = choose_type(catalogue, [key for key in keys if key[0] in upper_air], level_type, asked)
    _keep_upper_air(catalogue, kind, upper_air)
    held = {name: {key[2] for key in keys if key[:2] == (name, kind)} for name in upper_air}
    stored = _stored_names(held)
    offered = _offered(keys, held, stored | optional, (*STATE, *optional))
    _require_offered(catalogue, asked or (), offered, held, kind)
    names = asked or _default_variables(offered, held, on_any_levels=bool(levels))
    values = choose_values(catalogue, kind, _columns(names, offered, held, stored | optional), levels)
    first = next(name for name in (stored["t"], *upper_air) if held[name] >= set(values))
    column, wanted = [(first, kind, value) for value in values], onto and onto[1]
    cut = area_of(catalogue, usual_grid(catalogue, column), area, onto)
    vertical = usual_levels(catalogue, column, cut, wanted)
    target = None if wanted is None or wanted.matches(vertical) else wanted
    in_place = tuple(other for name, other in stored.items() if other != name)
    selection = Selection(names, vertical, cut, in_place, target)
    _warn_of_weaknesses(catalogue, selection)
    _keep_complete(catalogue, selection)
    check_units(catalogue.forecasts, {key[0] for key in selection.keys(catalogue.forecasts[0])})
    return selection


def _of_the_surface(
    catalogue: Catalogue, names: tuple[str, ...], area: Region | None, onto: Onto | None
) -> Selection:
    """The selection for forecasts that have no upper air.

    One level, which holds nothing, stands in for it.
    """
    stored = {other for name in names for other in (original(name), *substitutes(name))}
    keys = {key for forecast in catalogue.forecasts for key in forecast.fields if key[0] in stored}
    if not keys:
        raise InputError(f"{catalogue.origin}: no {listing(names)}. Add it.")
    levels = Levels.isobaric([STANDARD_PRESSURE])
    selection = Selection(names, levels, area_of(catalogue, usual_grid(catalogue, sorted(keys)), area, onto))
    _keep_complete(catalogue, selection)
    return selection


def _stored_names(held: Held) -> dict[str, str]:
    """The field to read for each variable on levels: its own, unless a substitute is on far more."""
    stored = {name: name for name in STATE if not is_surface(name)}
    if _common(held, DERIVATIVES) and not _common(held, WIND):
        stored |= dict(zip(WIND, DERIVATIVES, strict=True))
    for name in stored.keys() - set(WIND):
        for other in substitutes(name):
            has_needs = all(held[stored[needed]] for needed in TABLE[other].needs)
            if has_needs and len(held[other]) > 2 * len(held[stored[name]]):
                stored[name] = other
    return stored


def _common(held: Held, names: Iterable[str]) -> set[float]:
    return set.intersection(*(held[name] for name in names))


def _offered(keys: set[Key], held: Held, stored: dict[str, str], names: Sequence[str]) -> Held:
    """Those of the variables that can be had, with their levels."""
    offered: Held = {}
    for name in names:
        if is_surface(name):
            if any((other, SURFACE, 0.0) in keys for other in (original(name), *substitutes(name))):
                offered[name] = set()
        elif levels := _common(held, [stored[part] for part in (WIND if name in WIND else [name])]):
            offered[name] = levels
    return offered


def _require_offered(
    catalogue: Catalogue, asked: Sequence[str], offered: Held, held: Held, kind: str
) -> None:
    if absent := [name for name in asked if name not in offered]:
        choices = dict.fromkeys([*offered, *_optional_in(catalogue, kind)])
        raise InputError(
            f"{catalogue.origin}: no {listing(absent)} on {kind} levels. "
            f"--variables can choose from: {listing(choices, 20)}."
        )
    if not any(offered.values()):
        raise InputError(
            f"{catalogue.origin}: has only {listing(n for n in held if held[n])} on {kind} levels, so no "
            "wind, t, q or relative humidity can be used. Relative humidity needs t, and wind both its "
            "components; give those too."
        )


def _optional_in(catalogue: Catalogue, kind: str) -> list[str]:
    names = {key[0] for forecast in catalogue.forecasts for key in forecast.fields if key[1] == kind}
    return sorted(filter(is_optional, names))


def _default_variables(offered: Held, held: Held, on_any_levels: bool) -> tuple[str, ...]:
    """The default variables that are on at least half as many levels as the fullest."""
    fewest = 0 if on_any_levels else max(map(len, offered.values())) / 2
    names = tuple(name for name, levels in offered.items() if is_surface(name) or len(levels) >= fewest)
    if unused := [name for name in held if held[name] and state_name(name) not in names]:
        log.warning(
            "Not used, being on few levels or without its companion field: %s. --levels can choose those "
            "that it is on.",
            listing(unused),
        )
    return names


def _columns(names: Sequence[str], offered: Held, held: Held, stored: dict[str, str]) -> list[set[float]]:
    """The levels of each field that these variables are made from."""
    on_levels = [name for name in names if not is_surface(name)]
    needed = [held[stored[other]] for name in on_levels for other in TABLE[stored[name]].needs]
    return [offered[name] for name in on_levels] + needed or [set().union(*offered.values())]


def _warn_of_weaknesses(catalogue: Catalogue, selection: Selection) -> None:
    if selection.induces_wind:
        log.warning(
            "Wind is made from vorticity and divergence, so it lacks the flow that has neither, such as "
            "the domain mean. Its sigma_b is only rough; theirs are right."
        )
    if selection.unreached.any():
        log.warning(
            "%s: has %s, which do not reach the levels %s.",
            catalogue.origin,
            selection.stored,
            listing(np.array(selection.levels.labels)[selection.unreached]),
        )


def _keep_upper_air(catalogue: Catalogue, level_type: str, names: Sequence[str]) -> None:
    """Keep the forecasts that have upper air.

    Times with only surface fields are ordinary. A spread is no state, whatever else is missing.
    """
    kept, bare = [], []
    for members in by_time(catalogue.forecasts):
        fields = (item for member in members for item in member.fields.values())
        item = next((f for f in fields if f.kind.name in names and f.kind.level_type == level_type), None)
        if item is None:
            bare.append(members[0].when)
        elif item.kind.product in (None, *products.STATES):
            kept += members
        else:
            raise InputError(f"{item.source.path}: is no forecast ({item.kind.product}). Give the members.")
    if bare:
        log.warning(
            "Not used, as they have no field on %s levels: %s. See --level-type.", level_type, listing(bare)
        )
    catalogue.forecasts = kept


def _keep_complete(catalogue: Catalogue, selection: Selection) -> None:
    for forecast in catalogue.forecasts:
        _prefer_own_grid(forecast, selection)
    catalogue.leave_out({f: fault for f in catalogue.forecasts if (fault := selection.fault(f))})


def _prefer_own_grid(forecast: Forecast, selection: Selection) -> None:
    """Take the surface pressure on the selection's grid, as two products on two grids may each have one."""
    for spare in forecast.spares:
        if (
            spare.kind.of_state
            and spare.key in forecast.fields
            and selection.mismatch(forecast.fields[spare.key])
        ):
            forecast.fields[spare.key] = spare


def require_limited_area(catalogue: Catalogue, grid: Grid) -> None:
    if not grid.limited_area:
        raise InputError(
            f"{catalogue.origin}: the grid ({grid}) goes round the globe or reaches a pole. "
            "Cut a limited area with --region N,W,S,E, such as --region 70,-20,35,40."
        )
