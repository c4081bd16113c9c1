"""``convert --onto``: moving a B to the grid and levels of a file, and saying what had to be made up."""

from dataclasses import replace

import numpy as np

from bstats.covariance.moving import extrapolated_shares, moved
from bstats.errors import InputError, listing
from bstats.exchange.foreign import T_SPREAD, Given
from bstats.forecasts.catalogue import Inputs
from bstats.forecasts.selection.onto import described_grid
from bstats.forecasts.selection.template import Template, template_of
from bstats.geometry.regrid import beyond
from bstats.messages import collected_warnings, log, quietly
from bstats.store.b import B, each_changed

NOTABLE = 0.05  # share of a field's variance


def _target(b: B, onto: Inputs | B) -> tuple[Template, Given]:
    """Where B is to lie, and the source of the mean state there. A grid in words keeps B's levels."""
    if (grid := described_grid(onto)) is None:
        target, given = template_of(onto), Given(onto)
    else:
        own = template_of(b)
        target, given = (
            own._replace(grid=grid, place=replace(own.place, region=None, model_sizes=None)),
            Given(),
        )
    if not target.grid.limited_area or min(target.grid.shape) < 4:
        raise InputError(
            f"--onto: the grid ({target.grid}) is no limited area of 4x4 points or more. Give a forecast "
            "that is, or N,W,S,E,STEP."
        )
    return target, given


def _extrapolation(source: B, result: B) -> list[str]:
    """How much of a moved B is extrapolated, in sentences. What is notable is a warning too."""
    said = []
    ends = ("shorter than B's grid had", "longer than B's domain")
    for shares, where in zip(extrapolated_shares(source, result), ends, strict=True):
        if max(shares.values()) >= 0.005 and not source.grid.matches(result.grid):
            parts = ", ".join(f"{share:.0%} of {name}" for name, share in shares.items())
            said.append(f"This much of the variance is extrapolated to waves {where}: {parts}.")
            (log.warning if max(shares.values()) > NOTABLE else log.info)("%s", said[-1])
    if (outside := beyond(source.levels, result.levels)).any():
        labels = listing(np.array(result.levels.labels)[outside]) + result.levels.unit
        said.append(
            f"{outside.sum()} of {outside.size} levels lie beyond B's own, and are extrapolated: {labels}."
        )
        log.warning("%s", said[-1])
    if not said:
        log.info("Nothing is extrapolated.")
    return said


def _warn_of_guesses(b: B, target: Template) -> None:
    if not b.setup.placed:
        log.warning(
            "%s was read without --like, so it is moved from what was assumed: %s; %s.",
            b.name,
            b.grid,
            b.levels,
        )
    if {b.levels.kind, target.levels.kind} > {"pressure"}:
        log.warning("Pressure levels and levels that follow the ground are matched as they lie over the sea.")


def moved_onto(b: B, onto: Inputs | B) -> B:
    """B, with its classes and periods, on the grid and levels of a forecast or B, or on a grid in words."""
    target, given = _target(b, onto)
    if b.grid.matches(target.grid) and b.levels.matches(target.levels):
        return b
    with quietly():
        state = given.mean_state()
    spread = {"t": state.pop(T_SPREAD)} if T_SPREAD in state else {}
    place = {name: getattr(target.place, name) for name in ("region", "levels", "model_sizes", "placed")}

    def one(part: B) -> B:
        result = moved(part, target.grid, target.levels)
        setup = replace(result.setup, onto=None, **place)
        if not part.grid.matches(target.grid):
            setup = replace(setup, rim=0, truncation=None)
        means, spreads = (result.mean_state or {}) | state, (result.state_spread or {}) | spread
        return replace(result, setup=setup, mean_state=means or None, state_spread=spreads or None)

    result = each_changed(b, one, f"moved from its first grid ({b.grid}) and {b.levels} to {target.grid}")
    log.info("Moved %s to %s, and to %s.", b.name, target.grid, target.levels)
    with collected_warnings() as warnings:
        _warn_of_guesses(b, target)
        said = _extrapolation(b, result)
    record = result.provenance
    options, warnings = record.options | {"extrapolated": said}, record.input_warnings + warnings
    return replace(result, provenance=replace(record, options=options, input_warnings=warnings))
