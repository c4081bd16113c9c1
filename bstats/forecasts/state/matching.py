"""Forecasts set against a B: the part that it describes, on its grid and levels."""

from dataclasses import replace

import numpy as np

from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.choice import select, shared_with
from bstats.forecasts.state.fields import State
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.geometry.levels import HEIGHT, Levels
from bstats.geometry.mesh import Mesh
from bstats.messages import log
from bstats.store.b import B
from bstats.variables import SURFACE_PRESSURE, declare, in_chain_order, is_surface


def selection_for(b: B, catalogue: Catalogue) -> Selection:
    """The part of the forecasts that a B describes, with t and surface pressure if they have them."""
    first, kind = catalogue.forecasts[0], b.levels.kind
    declare(b.declared)  # another B may have given its names another meaning
    shared = shared_with(catalogue, b.variables, (kind,), induced=False)
    flat = all(map(is_surface, b.variables))  # then the levels are of no matter
    if not shared or (all(map(is_surface, shared)) and not flat):
        raise InputError(
            f"{first}: has none of {listing(b.variables)} on {kind} levels, but {b.name} is on {b.levels}. "
            "Give forecasts on B's levels."
        )
    level_type, levels = (None, None) if flat else (kind, b.setup.levels)
    on_mesh = any(isinstance(item.kind.grid, Mesh | GaussianGrid) for item in first.fields.values())
    selection = select(
        catalogue, shared, b.setup.region, level_type, levels, (b.grid, None) if on_mesh else None
    )
    require_same_geometry(b, selection.grid, selection.levels, str(first))
    for name in ("t", SURFACE_PRESSURE):
        wider = replace(selection, variables=in_chain_order([name, *selection.variables]))
        if not any(map(wider.fault, catalogue.forecasts)):
            selection = wider
    if absent := [name for name in b.variables if name not in shared]:
        log.warning(
            "%s has %s, which the forecast lacks; the other variables are used.", b.name, listing(absent)
        )
    if kind != "pressure" and not (selection.levels.mean or flat):
        _warn_of_guessed_pressure(first, selection)
    mean_t = np.asarray((b.mean_state or {}).get("t", []))
    return replace(selection, mean_t=tuple(mean_t.tolist())) if np.isfinite(mean_t).all() else selection


def _warn_of_guessed_pressure(forecast: Forecast, selection: Selection) -> None:
    """Warn if a forecast has no field of pressure on its levels, so that it must be guessed."""
    if SURFACE_PRESSURE not in selection.variables:
        log.warning("%s: has no surface pressure, so levels are placed as if it were 1013.25 hPa.", forecast)
        return
    needs_ground = selection.levels.fitted and selection.levels.kind != HEIGHT
    if needs_ground and State(forecast, selection, np.empty(0)).orography is None:
        log.warning("%s: has neither pressure on its levels nor orography, so that is a guess.", forecast)


def require_same_geometry(b: B, grid: Grid, levels: Levels, name: str) -> None:
    for what, ours, theirs, same in (
        ("grid", b.grid, grid, b.grid.matches(grid)),
        ("set of levels", b.levels, levels, b.levels.matches(levels) or all(map(is_surface, b.variables))),
    ):
        if not same:
            raise InputError(
                f"{name} has another {what} than {b.name}.\n  found: {theirs}\n  B has: {ours}\n"
                "Give files of one model set-up, or estimate B again with --region or --levels."
            )
