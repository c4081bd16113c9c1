"""The strength of each variable's maps, chosen on members that the maps were made without."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from math import ceil
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, has_gaps, known_mean, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.model import SpectralB
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Unit
from bstats.geometry.grid import Grid
from bstats.geometry.transform import to_cosines
from bstats.leave_out.network import Network
from bstats.leave_out.search import Gain, best_of
from bstats.leave_out.twins import MOST_CASES, Twins, weighted
from bstats.maps.compute import MapMaker, Maps, moments_needed
from bstats.maps.filter import smooth
from bstats.maps.scaling import scaling
from bstats.maps.sums import PowerSums
from bstats.maps.trust import Trust
from bstats.messages import log
from bstats.variables import WIND

STRENGTHS = (0.0, 0.15, 0.3, 0.5, 0.7, 0.85, 1.0)
WANTED_CASES = 24


class _Field(NamedTuple):
    """What one field of one ensemble gives."""

    errors: Array  # (case, column): of the member left out
    factors: Array  # (case, column): the other members' variance, over its mean
    spectra: Array  # (2, octave): of the errors, and of the errors over the map


@lru_cache(maxsize=1)
def _octaves(grid: Grid) -> tuple[Array, Array]:
    """The octave of each cosine wave (y, x), and the octaves' wavelengths in metres."""
    ky, kx = (np.arange(n) / (2 * n * step) for n, step in zip(grid.shape, grid.spacing[::-1], strict=True))
    lowest = min(ky[1], kx[1])
    octave = np.rint(np.log2(np.maximum(np.hypot.outer(ky, kx) / lowest, 1))).astype(int)
    return octave, 0.5 ** np.arange(octave.max() + 1) / lowest


def maps_of(members: Array, maker: MapMaker, moments: int) -> Maps:
    """The maps of one field whose members (member, y, x) are in memory."""
    sums = PowerSums.zeros(members.shape[1:], moments)
    sums.add((members[1:] - members[0]).astype(np.float32, copy=False))
    return maker.finished(sums)


def factors_without(deviations: Array, maps: Maps, grid: Grid, network: Network, stride: int = 1) -> Array:
    """The variance (case, column) of all members but one, filtered as in ``maps``, over its mean.

    The deviations and their maps are given at every ``stride``-th point.
    """
    columns = (network.j + stride // 2) // stride, (network.i + stride // 2) // stride
    width, aspect = float(maps.get("filter_width", 0)) / grid.spacing[0], grid.spacing[1] / grid.spacing[0]
    count, total, factors = len(deviations), np.square(deviations).sum(axis=0), []
    for deviation in deviations[:MOST_CASES]:
        others = np.maximum(smooth(total - count / (count - 1) * deviation**2, width, aspect), 0)
        factors.append(ratio(others[columns], known_mean(others), 1.0))
    return np.nan_to_num(factors, nan=1.0)


def _spectrum(fields: Array, grid: Grid) -> Array:
    """The share of the variance in each octave."""
    power = np.zeros(grid.shape)
    for field in fields:
        power += np.square(to_cosines(np.nan_to_num(field) if has_gaps(field) else field), dtype=float)
    return ratio(np.bincount(_octaves(grid)[0].ravel(), power.ravel()), power.sum())


def _field(name: str, members: Array, maker: MapMaker, network: Network) -> _Field:
    grid, count, maps = maker.selection.grid, len(members), maps_of(members, maker, moments_needed(name))
    deviations = (members - members.mean(axis=0, dtype=float)).astype(np.float32)
    return _Field(
        deviations[:MOST_CASES, network.j, network.i] * (count / (count - 1)) ** 0.5,
        factors_without(deviations, maps, grid, network),
        np.array([_spectrum(deviations, grid), _spectrum(ratio(deviations, maps["sigma"]), grid)]),
    )


def _unit(maker: MapMaker, network: Network, members: list[Forecast], unit: Unit) -> dict[str, _Field]:
    fields = [maker.selection.read(member, unit) for member in members]
    return {name: _field(name, np.stack([f[name] for f in fields]), maker, network) for name in fields[0]}


def _group(name: str) -> str:
    """The name under which a field's strength is chosen. The wind's components share one."""
    return "wind" if name in WIND else name


def _reshaping(fields: list[dict[str, _Field]], name: str) -> Array:
    own = [field.spectra for unit in fields for other, field in unit.items() if _group(other) == _group(name)]
    before, after = np.sum(own, axis=0)
    return ratio(after, before, 1.0)


def tried_times(ensembles: list[list[Forecast]]) -> list[list[Forecast]]:
    """A few of the ensembles, spread over the times."""
    wanted = ceil(WANTED_CASES / min(len(ensembles[0]), MOST_CASES))
    return [ensembles[n] for n in np.unique(np.linspace(0, len(ensembles) - 1, wanted).astype(int))]


def choose_trust(
    ensembles: list[list[Forecast]], maker: MapMaker, network: Network, b: SpectralB, pool: Threads
) -> Trust:
    """Choose the strength of each variable's maps. Each of the ``ensembles`` has four members or more."""
    times = [pool.map(partial(_unit, maker, network, members), network.units) for members in ensembles]

    def gathered(part: Callable[[_Field], Array]) -> Array:
        return np.concatenate(
            [
                network.stacked([{name: part(f) for name, f in unit.items()} for unit in units])
                for units in times
            ]
        )

    b = network.narrowed(b)
    twins, factors = Twins(b, network, gathered(lambda f: f.errors)), gathered(lambda f: f.factors)

    def scalings(choice: dict[str, float]) -> Array:
        rows = [scaling(factors[:, row], choice[_group(name)]) for row, (name, _) in enumerate(network.rows)]
        return np.stack(rows, axis=1)

    names = network.layout.variables
    start = {_group(name): 0.5 for name in names}
    choice, scores = best_of(
        lambda choice: twins.score(weighted(twins.static, scalings(choice))),
        dict.fromkeys(start, STRENGTHS),
        start,
    )
    reshaping = {name: _reshaping([unit for units in times for unit in units], name) for name in names}
    strengths = {name: choice[_group(name)] for name in names}
    trust = Trust(strengths, _octaves(maker.selection.grid)[1], reshaping, 0.0)
    reshaped = twins.score(weighted(twins.product(trust.correlations(b)), scalings(choice)))
    trust = replace(trust, normalised=bool(reshaped.mean() <= scores.mean()))
    return _announced(trust, Gain.of(min(reshaped, scores, key=np.mean), twins.reference))


def _announced(trust: Trust, gain: Gain) -> Trust:
    if not gain.shown:
        log.info("On members left out, maps of whole fields gained only %s, so their strength is 0.", gain)
        return replace(trust, strengths=dict.fromkeys(trust.strengths, 0.0))
    chosen = ", ".join(f"{name} {strength:g}" for name, strength in trust.strengths.items())
    chosen += ", with the correlations of " + ("normalised errors" if trust.normalised else "B")
    log.info("Strength of maps of whole fields, by leaving members out: %s. Expected gain: %s.", chosen, gain)
    return replace(trust, gain=gain.mean)
