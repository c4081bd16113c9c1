"""``prescribe``: a first B for a domain that has no ensemble yet."""

from dataclasses import replace

import numpy as np

from bstats import ranges
from bstats.arrays import Array
from bstats.by_hand.edit import warn_of_missed_lengths
from bstats.by_hand.profiles import ALL, Entry, Given, entries, profiles
from bstats.covariance.coriolis import changes_much
from bstats.covariance.layout import Layout
from bstats.covariance.moving import typical_f
from bstats.covariance.prescribed import prescribed_matrices
from bstats.covariance.provenance import PRESCRIBED, Provenance, checksum
from bstats.covariance.vertical import HUMIDITY_POWER
from bstats.errors import InputError
from bstats.exchange import foreign
from bstats.forecasts.catalogue import Inputs, as_list
from bstats.forecasts.selection.template import Template, template_of
from bstats.formats import handles
from bstats.geometry.spectral import torus_of
from bstats.messages import collected_warnings, log, quietly
from bstats.paths import PathLike, check_outputs, expand_quietly
from bstats.physics import STANDARD_PRESSURE
from bstats.store.b import B
from bstats.variables import STATE, SURFACE_PRESSURE, WIND, describe, is_surface, own_variables

# Round figures for the error of a forecast of some hours. Humidity's is a share of each level's mean.
SIGMA = {"u": 2.0, "t": 0.7, "q": 0.15, "lnsp": 7e-4}
LARGEST_SIGMA = {"u": 100.0, "t": 50.0, "q": 0.02, "lnsp": 0.1}
LENGTH = {"u": 4.0, "t": 4.0, "q": 3.0, "lnsp": 8.0}  # in grid lengths, as they are up to SYNOPTIC
SYNOPTIC = 30e3  # the grid length in metres, beyond which the weather's own scales hold the errors' back
DEPTH = 0.15  # in ln p
GROUND_HUMIDITY = 0.01  # in kg/kg, if the file has no mean of its own


def _humidity(template: Template, mean: dict[str, Array]) -> Array:
    """The mean humidity of each level."""
    usual = GROUND_HUMIDITY * (template.levels.pressure() / STANDARD_PRESSURE) ** HUMIDITY_POWER
    return np.where(mean["q"] > 0, mean["q"], usual) if "q" in mean else usual


def _sigmas(given: list[Entry], layout: Layout, template: Template, humidity: Array) -> dict[str, Array]:
    """Each variable's standard deviation by level. One number for humidity is that of its moistest level."""
    if any(entry.word == ALL for entry in given):
        raise InputError("--sigma takes values in each variable's own unit. Name them, as in t=1,wind=2.")
    in_si = [e._replace(value=e.value / STANDARD_PRESSURE) if e.word in ("sp", "ps") else e for e in given]
    own = profiles("sigma", in_si, layout.variables, template.levels)
    if "q" in own and all(entry.hpa is None for entry in given if entry.word == "q"):
        own["q"] = own["q"] * humidity / humidity.max()
    for name, values in own.items():
        if values.max() > LARGEST_SIGMA[name]:
            unit = "Pa as sp, and 1 as lnsp" if name == SURFACE_PRESSURE else describe(name).unit
            raise InputError(
                f"--sigma: {values.max():g} is no forecast's error of {name}. Its unit is {unit}."
            )
    return _by_level(SIGMA, layout) | ({"q": SIGMA["q"] * humidity} if "q" in layout else {}) | own


def _lengths(given: list[Entry], layout: Layout, template: Template) -> dict[str, Array]:
    """Each variable's length-scale by level, in metres."""
    step = max(template.grid.spacing)
    unit = max(min(step, SYNOPTIC), step / 2)
    own = profiles("length", given, layout.variables, template.levels)
    return {n: unit * x for n, x in _by_level(LENGTH, layout).items()} | {n: 1e3 * x for n, x in own.items()}


def _by_level(values: dict[str, float], layout: Layout) -> dict[str, Array]:
    return {n: np.full(1 if is_surface(n) else layout.levels, x) for n, x in values.items() if n in layout}


def _in_words(sigma: dict[str, Array], length: dict[str, Array], depth: float) -> str:
    parts = []
    for name in sigma:
        factor, unit = describe(name).display
        size = "up to " * bool(np.ptp(sigma[name])) + f"{factor * sigma[name].max():.3g} {unit}"
        parts.append(f"{'wind' if name in WIND else name} {size} and {length[name].mean() / 1e3:.3g} km")
    return f"{', '.join(parts)}, depth {depth:g}"


@handles.closing_files()
@own_variables()
def prescribe(
    like: Inputs | B,
    output: PathLike | None = None,
    *,
    sigma: Given | None = None,
    length: Given | None = None,
    depth: float = DEPTH,
) -> B:
    """A balanced B on the grid and levels of a forecast, from standard deviations, lengths and a depth.

    ``sigma`` is in SI units, ``length`` is Daley's in km, and ``depth`` is in ln p. The first two are such as
    ``{"t": 1, "wind": {850: 2, 300: 3}}``, or text as the command takes it.
    """
    ranges.check(depth=depth)
    sigmas, lengths = entries("sigma", sigma), entries("length", length)
    check_outputs([output], [] if isinstance(like, B) else expand_quietly(as_list(like)))
    grid, levels, variables, setup = template = template_of(like)
    layout = Layout(tuple(name for name in STATE if name in variables), len(levels))
    if not grid.limited_area or min(grid.shape) < 4 or not layout.variables:
        raise InputError(
            f"--like has {', '.join(variables)} on {grid}. Give a forecast of wind, t, q or surface "
            "pressure on a limited area of 4x4 points or more."
        )
    with quietly():
        mean = foreign.Given(like).mean_state()
    spread = {"t": mean.pop(foreign.T_SPREAD)} if foreign.T_SPREAD in mean else None
    sizes, scales = (
        _sigmas(sigmas, layout, template, _humidity(template, mean)),
        _lengths(lengths, layout, template),
    )
    local = layout.has_wind and changes_much(grid)
    torus, f, log_p = torus_of(grid), typical_f(grid, local), np.log(levels.pressure())
    matrices = prescribed_matrices(layout.spectral, torus, log_p, f, sizes, scales, depth)
    b = B(grid, levels, layout.spectral, torus, matrices, np.full(len(matrices), f), balanced_beyond=True)

    origin = f"{PRESCRIBED}: {_in_words(sizes, scales, depth)}"
    log.info("%s.", origin)
    with collected_warnings() as warnings:
        warn_of_missed_lengths(b, scales)
    setup = replace(setup, local_coriolis=local, sample=checksum(origin))
    record = Provenance({"origin": origin}, input_warnings=warnings)
    b = replace(b, provenance=record, setup=setup, mean_state=mean or None, state_spread=spread)
    if output is not None:
        b.save(output)
        log.info("Wrote %s", output)
    return b
