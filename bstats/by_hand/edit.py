"""``edit``: a B with other standard deviations, length-scales or depths, or without its balance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bstats import ranges
from bstats.arrays import Array, ratio
from bstats.by_hand.profiles import Given, entries, profiles
from bstats.covariance.editing import with_lengths_times, with_sigma_times, without_balance
from bstats.covariance.model import SpectralB
from bstats.covariance.vertical import deepened
from bstats.errors import InputError
from bstats.exchange.api import any_b
from bstats.geometry.windows import rise
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, check_outputs
from bstats.store.b import B, each_changed, save_changed
from bstats.variables import WIND, is_surface, own_variables

TOLERANCE = 0.03  # of a length-scale


def daley_lengths(b: SpectralB, name: str) -> Array:
    """A field's length-scale on each level, in metres; the wind's is that of u and v together."""
    fields = WIND if name in WIND else (name,)
    variance, gradient = (sum(b.spectrum(one, power).sum(axis=0) for one in fields) for power in (0, 2))
    return np.sqrt(ratio(2 * variance, gradient))


def warn_of_missed_lengths(b: SpectralB, wanted: Mapping[str, Array]) -> None:
    for name, length in wanted.items():
        found = daley_lengths(b, name)
        if (miss := np.abs(ratio(found, length, 1.0) - 1)).max() > TOLERANCE:
            log.warning(
                "This grid cannot give %s the length-scale that was asked for on %d levels; the furthest has "
                "%.3g km for %.3g km.",
                "the wind" if name in WIND else name,
                (miss > TOLERANCE).sum(),
                *(values[miss.argmax()] / 1e3 for values in (found, length)),
            )


def _taper(b: B, given: Numbers) -> dict[str, Array]:
    """The factors that bring sigma_b to zero between two pressures, or between one and the top level."""
    limits, log_p = numbers("--taper-top", given), np.log(b.levels.pressure() / 100)
    start, end = np.log(max(limits)), np.log(min(limits)) if len(limits) > 1 else log_p[0]
    if len(limits) > 2 or not (end < start and log_p[0] < start and end < log_p[-1]):
        raise InputError(
            "--taper-top takes the hPa where the taper begins, and perhaps where it reaches zero; got "
            f"{given}, and {b.name} has {b.levels}."
        )
    factor = rise(np.maximum(log_p - end, 0), start - end).astype(float)
    return {name: factor for name in b.variables if name != WIND[1] and not is_surface(name)}


@own_variables()
def edit(
    b: B | PathLike,
    output: PathLike | None = None,
    *,
    sigma: Given | None = None,
    length: Given | None = None,
    depth: float | None = None,
    taper_top: Numbers | None = None,
    balance: bool = True,
) -> B:
    """B with its standard deviations, horizontal lengths and vertical depth multiplied by factors.

    ``sigma`` and ``length`` are such as ``{"t": 1.2, "q": {850: 1.5, 300: 1}}``, or text as the command takes
    it. B's classes and periods are edited with it.
    """
    ranges.check(depth=depth, taper_top=taper_top)
    sigmas, lengths = entries("sigma", sigma), entries("length", length)
    ranges.Range(0.05, 20)("--length", [entry.value for entry in lengths])
    asked = {"sigma": ",".join(map(str, sigmas)), "length": ",".join(map(str, lengths))}
    asked |= {"depth": str(depth or ""), "taper-top": "" if taper_top is None else str(taper_top)}
    how = [f"--{flag} {value}" for flag, value in asked.items() if value] + ["--no-balance"] * (not balance)
    if not how:
        raise InputError("Say what to change: --sigma, --length, --depth, --taper-top or --no-balance.")
    check_outputs([output], [b])
    source = any_b(b)
    names, levels = source.layout.measured.variables, source.levels
    factors, stretch = profiles("sigma", sigmas, names, levels), profiles("length", lengths, names, levels)
    taper = {} if taper_top is None else _taper(source, taper_top)

    def one(part: B) -> B:
        changed = with_lengths_times(part, stretch) if stretch else part
        with collected_warnings() as warnings:
            named = {name: factor * daley_lengths(part, name) for name, factor in stretch.items()}
            warn_of_missed_lengths(changed, named)
        if depth is not None:
            changed = changed.with_matrices(
                deepened(changed.matrices, part.layout, np.log(levels.pressure()), depth)
            )
        changed = with_sigma_times(
            with_sigma_times(changed if balance else without_balance(changed), factors), taper
        )
        record = replace(part.provenance, input_warnings=part.provenance.input_warnings + warnings)
        return replace(changed, provenance=record)

    result = each_changed(source, one, f"edited with {' '.join(how)}")
    if output is not None:
        save_changed(result, output, [source])
    return result
