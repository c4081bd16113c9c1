"""The ensemble transform: for the whole domain, or for each column from the observations near it.

The local one follows Hunt, Kostelich and Szunyogh (2007), and the relaxation Whitaker and Hamill (2012).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads
from bstats.geometry.grid import Grid
from bstats.geometry.projection import unit_vectors

REACH = 4.0  # in L; beyond it the weight, of 0.0003, is taken as 0
TILE = 24  # columns each way, in one task
RUN = 2000  # observations whose weights are held at once


class Observed(NamedTuple):
    """The members' spread as the observations see it."""

    deviations: Array  # Y = R^(-1/2) H X' / sqrt(N - 1), (observation, member)
    places: Array  # in m from the Earth's centre, (observation, 3)


class Tile(NamedTuple):
    perturbations: Array  # (member, row, column)
    places: Array  # (column, 3)
    observed: Observed  # those that may be in reach


@dataclass(frozen=True)
class Update:
    length: float | None = None  # L of the weight exp(-r²/2L²), in m; None for one transform everywhere
    relaxation: Array | float = 0.0  # to the prior spread, from 0 to 1; one for all, or (row, 1)


def places_of(grid: Grid, lon: Array, lat: Array) -> Array:
    """Points (..., 3), in m from the Earth's centre."""
    return grid.projection.radius * np.moveaxis(unit_vectors(lon, lat), 0, -1)


def inverse_root(information: Array) -> Array:
    """(I + A)^(-1/2), for each A over the last two axes. Being symmetric, it keeps the members' mean."""
    values, vectors = np.linalg.eigh(information)
    scaled = vectors / np.sqrt(1 + np.maximum(values, 0))[..., None, :]
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def symmetric_transform(deviations: Array) -> Array:
    """T = (I + Yᵀ Y)^(-1/2), of Wang and Bishop (2003), for Y over (observation, member)."""
    return inverse_root(deviations.T @ deviations)


def local_transforms(observed: Observed, columns: Array, length: float) -> Array:
    """(column, member, member): T = (I + Yᵀ W Y)^(-1/2), where W is exp(-r²/2L²) at the chord r."""
    from scipy.spatial.distance import cdist

    count = observed.deviations.shape[1]
    information = np.zeros((len(columns), count * count))
    for start in range(0, len(observed.places), RUN):
        y, places = (part[start : start + RUN] for part in observed)
        squares = cdist(columns, places, "sqeuclidean") / length**2
        weights = np.where(squares < REACH**2, np.exp(-np.minimum(squares, REACH**2) / 2), 0)
        information += weights @ (y[:, :, None] * y[:, None, :]).reshape(len(y), -1)
    return inverse_root(information.reshape(-1, count, count))


def relaxed(after: Array, before: Array, share: Array | float) -> Array:
    """Perturbations (member, ...), scaled so that their spread goes a ``share`` of the way back."""
    growth = ratio(np.linalg.norm(before, axis=0), np.linalg.norm(after, axis=0))
    return np.asarray(after * (1 - share + share * growth))


def update_tile(update: Update, tile: Tile, pool: Threads) -> Array:
    before = tile.perturbations
    if update.length is None:
        after = np.tensordot(symmetric_transform(tile.observed.deviations), before, 1)
    else:
        transforms = local_transforms(tile.observed, tile.places, update.length)
        after = (transforms @ before.transpose(2, 0, 1)).transpose(1, 2, 0)
    return relaxed(after, before, update.relaxation) if np.any(update.relaxation) else after


def _in_reach(observed: Observed, columns: Array, length: float | None) -> Observed:
    if length is None:
        return observed
    middle = columns.mean(axis=0)
    reach = REACH * length + np.linalg.norm(columns - middle, axis=1).max()
    near = np.linalg.norm(observed.places - middle, axis=1) <= reach
    return Observed(observed.deviations[near], observed.places[near])


def transform(perturbations: Array, grid: Grid, observed: Observed, update: Update, tasks: Engine) -> None:
    """Update perturbations (member, row, y, x) in place, with a task for each tile of columns."""
    places = places_of(grid, grid.metric.lon, grid.metric.lat)
    starts = product(range(0, grid.ny, TILE), range(0, grid.nx, TILE))
    areas = [np.s_[j : j + TILE, i : i + TILE] for j, i in starts]

    def tiles() -> Iterator[Tile]:
        for rows, columns in areas:
            own, where = perturbations[:, :, rows, columns], places[rows, columns].reshape(-1, 3)
            yield Tile(own.reshape(*own.shape[:2], -1), where, _in_reach(observed, where, update.length))

    results = tasks.map("etkf-tile", partial(update_tile, update), tiles())
    for (rows, columns), result in zip(areas, results, strict=True):
        own = perturbations[:, :, rows, columns]
        own[...] = result.reshape(own.shape)
