"""Writing CF NetCDF and Zarr in the user's own names, units, order of dimensions and attributes."""

from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import handles
from bstats.formats.cf import axes
from bstats.formats.cf.read import CfSource
from bstats.formats.copies import Patch, is_store, write_copy
from bstats.formats.interface import Change
from bstats.paths import PathLike


def _position(source: CfSource) -> dict[str, int]:
    plane = source.variable.plane
    outer = [dim for dim in source.variable.dims if dim not in (plane.y, plane.x)]
    return dict(zip(outer, source.index, strict=True))


def _as_stored(source: CfSource, field: Array) -> Array:
    """Undoes what :meth:`CfSource.read` does."""
    variable, plane = source.variable, source.variable.plane
    values = field[:: -1 if plane.north_first else 1, :: -1 if plane.east_first else 1]
    if variable.dims.index(plane.x) < variable.dims.index(plane.y):
        values = values.T
    if plane.x == plane.y:
        values = values[0]
    return (values - variable.offset) / variable.scale


def _own_place(sources: list[CfSource]) -> dict[str, int]:
    """The indices, such as of time and member, that all of one forecast's fields share."""
    places: dict[str, set[int]] = {}
    for source in sources:
        for dim, at in _position(source).items():
            places.setdefault(dim, set()).add(at)
    return {dim: min(found) for dim, found in places.items() if len(found) == 1}


def _renumbered(source: CfSource, member: int) -> Iterator[Patch]:
    variable = source.variable
    dataset = variable.dataset
    if dataset is None:
        with handles.open_file(Path(variable.path)) as store:
            dataset = store.dataset
    label = axes.axes_of(dataset, tuple(_position(source))).member
    if label is not None and label.name is not None:
        yield Patch(str(label.name), _position(source), np.array(member))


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
            yield Patch(source.variable.name, _position(source), _as_stored(source, values()))

    origin = first.path if first.variable.dataset is None else first.variable.dataset
    only = {} if change.member is None else _own_place(list(sources.values()))
    write_copy(origin, output, {sources[key].variable.name for key in change.new}, patches(), only)
