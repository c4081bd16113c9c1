"""The host's analysis less the background, and the weight that each row of it gets."""

import numpy as np

from bstats.arrays import Array, has_gaps
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import require_choice
from bstats.forecasts.catalogue import Catalogue, Inputs, scan
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.state import State, host_selection
from bstats.geometry.grid import Cut
from bstats.messages import log
from bstats.variables import STATE, SURFACE_PRESSURE, WIND, is_surface
from var.covariance.members import keep_time
from var.solver.settings import LargeScaleSettings


def _first_host(state: State, source: Inputs) -> Catalogue:
    """The host's analysis that is valid with the background."""
    catalogue = scan(source)
    keep_time(catalogue, state.forecast, "host")
    first, *others = catalogue.forecasts
    if others:
        log.warning("The host has %d members; the first is used: %s.", 1 + len(others), first)
    catalogue.forecasts = [first]
    return catalogue


def _weight_name(variable: str) -> str:
    """The name that --jk-weight has for a variable."""
    if variable in WIND:
        return "wind"
    return "sp" if variable == SURFACE_PRESSURE else variable


def _row_weights(selection: Selection, layout: Layout, settings: LargeScaleSettings) -> Array:
    """The weight of each row in Jk: its variable's, times a ramp that is linear in ln p."""
    given = settings.jk_weight
    for name in given:
        require_choice(
            "variable in --jk-weight", name, dict.fromkeys(map(_weight_name, STATE + layout.scalars))
        )
    ramp = 1.0 - selection.unreached
    if settings.jk_ramp is not None:
        none, full = settings.ramp
        ramp *= np.clip(np.log(selection.levels.pressure() / none) / np.log(full / none), 0, 1)
    weights = np.zeros(layout.size)
    for name in selection.variables:
        word = _weight_name(name)
        if not is_surface(name):
            weights[layout[name]] = ramp * given.get(word, 1.0)
        elif isinstance(selection.cut, Cut) or word in given:
            weights[layout[name]] = given.get(word, 1.0)
        else:
            log.info("The host's surface pressure lies on other orography, and is not used; see --jk-weight.")
    return weights


def departure(
    state: State, layout: Layout, settings: LargeScaleSettings, pool: Threads
) -> tuple[Array, Array]:
    """The host less the background, (row, y, x), and each row's weight: 0 where the host has no data."""
    assert settings.large_scale is not None
    catalogue = _first_host(state, settings.large_scale)
    selection = host_selection(catalogue, state, layout.variables)
    read = state.host_reader(catalogue.forecasts[0], selection)
    difference = np.zeros((layout.size, *state.grid.shape), np.float32 if state.large else float)

    def subtract(unit: Unit) -> None:
        for name, values in read(unit).items():
            own = values - state[name][unit[1]]
            difference[layout[name].start + unit[1]] = np.nan_to_num(own) if has_gaps(own) else own

    pool.map(subtract, selection.units)
    return difference, _row_weights(selection, layout, settings)
