"""Writing CF NetCDF and Zarr in the user's own names, units, order of dimensions and attributes."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import handles
from bstats.formats.cf import axes
from bstats.formats.cf.edges import EdgeWind
from bstats.formats.cf.read import CfSource
from bstats.formats.copies import Patch, is_store, write_copy
from bstats.formats.fields import Key
from bstats.formats.interface import Change
from bstats.geometry.mesh import Mesh
from bstats.lazy import xr
from bstats.messages import log
from bstats.paths import PathLike
from bstats.variables import WIND


def _as_stored(source: CfSource, field: Array) -> Array:
    """Undoes what :meth:`CfSource.read` does."""
    variable, plane = source.variable, source.variable.plane
    values = plane.as_stored(field if variable.base is None else field - source.base())
    if variable.dims.index(plane.x) < variable.dims.index(plane.y):
        values = values.T
    if plane.x == plane.y:
        values = values.ravel()
    return (values - variable.offset) / variable.scale


def _own_place(sources: list[CfSource]) -> dict[str, int]:
    """The indices, such as of time and member, that all of one forecast's fields share."""
    places: dict[str, set[int]] = {}
    for source in sources:
        for dim, at in source.position.items():
            places.setdefault(dim, set()).add(at)
    return {dim: min(found) for dim, found in places.items() if len(found) == 1}


def _dataset(source: CfSource) -> xr.Dataset:
    if source.variable.dataset is not None:
        return source.variable.dataset
    with handles.open_file(Path(source.path)) as store:
        return store.dataset


def _renumbered(source: CfSource, member: int) -> Iterator[Patch]:
    label = axes.axes_of(_dataset(source), tuple(source.position)).member
    if label is not None and label.name is not None:
        yield Patch(str(label.name), source.position, np.array(member))


def _across_edges(change: Change, sources: dict[Key, CfSource]) -> Iterator[Patch]:
    """The wind that a model on a mesh starts from."""
    levels = [key[1:] for key in change.new if key[0] == WIND[0]]
    if not levels or not isinstance(mesh := change.fields[WIND[0], *levels[0]].kind.grid, Mesh):
        return
    first = sources[WIND[0], *levels[0]]
    if wind := EdgeWind.of(_dataset(first), mesh, first.path):
        for level in levels:
            keys = [(name, *level) for name in WIND]
            increments = [change.new[key]() - sources[key].read() for key in keys if key in change.new]
            yield wind.patch(sources[keys[0]].position, *increments)


def _warn_of_restart(source: CfSource) -> None:
    if "theta_m" in _dataset(source).variables:
        log.warning(
            "%s: MPAS restarts from theta_m and rho_zz, which stay as they are. Set config_do_DAcycling, "
            "which makes them anew from theta and rho.",
            source.path,
        )


def rewrite(change: Change, output: PathLike) -> None:
    sources = {key: cast(CfSource, item.source) for key, item in change.fields.items()}
    first = max(sources.values(), key=lambda source: len(source.index))
    if Path(output).suffix.lower() == (".nc" if is_store(first.path) else ".zarr"):
        raise InputError(f"{output}: --native keeps the format of {first.path}. Give it the same ending.")

    def patches() -> Iterator[Patch]:
        if change.member is not None:
            yield from _renumbered(first, change.member)
        for key, values in change.new.items():
            source = sources[key]
            yield Patch(source.variable.name, source.position, _as_stored(source, values()))
        yield from _across_edges(change, sources)

    _warn_of_restart(first)
    origin = first.path if first.variable.dataset is None else first.variable.dataset
    only = {} if change.member is None else _own_place(list(sources.values()))
    write_copy(origin, output, {sources[key].variable.name for key in change.new}, patches(), only)
